// Keys, signatures and nonces, and the bodies of the hub's frames.

import { createHmac, hkdfSync, timingSafeEqual } from "node:crypto";

import { ExtData, decode } from "@msgpack/msgpack";

/** The most that is read or sent as one frame, whatever a hub allows. */
export const MAX_FRAME_BYTES = 16 << 20;
const HEAD_BYTES = 9;
const TAG_BYTES = 32;

/** Each kind's number is its place here, from 1. */
export const KINDS = [
  "challenge",
  "hello",
  "welcome",
  "ping",
  "pong",
  "bye",
  "events",
  "ack",
  "command",
  "result",
  "result_ack",
  "refused",
  "cancel",
  "rotate",
  "rotate_declined",
  "slots",
  "started",
  "not_started",
  "drain",
  "output",
  "output_ack",
  "progress",
  "catalog",
] as const;

export type Kind = (typeof KINDS)[number];
export type Fields = Record<string, unknown>;

export const Close = {
  normal: 1000,
  malformed: 4000,
  badSignature: 4001,
  badNonce: 4002,
  revoked: 4003,
  frozen: 4004,
  expired: 4005,
  replaced: 4006,
  copy: 4009,
} as const;

/** A frame that ends the connection. */
export class Violation extends Error {
  constructor(
    readonly code: number,
    reason: string,
  ) {
    super(reason);
  }
}

export function malformed(reason: string): Violation {
  return new Violation(Close.malformed, `malformed: ${reason}`);
}

/** The most that an event's name and data, or a result's data and error, may take. */
export function payloadLimit(maxFrameBytes: number): number {
  return Math.max(Math.min(maxFrameBytes, MAX_FRAME_BYTES) - 256, 1);
}

export const DEFAULT_PAYLOAD_LIMIT = payloadLimit(1 << 20);

export function derive(secret: string, salt: Uint8Array, purpose: string, length = 32): Buffer {
  return Buffer.from(hkdfSync("sha256", secret, salt, `lanyard.v1 ${purpose}`, length));
}

/** The frames that one end sends under one key. */
export class Direction {
  readonly #key: Uint8Array;
  #nonce: bigint;

  constructor(key: Uint8Array, nonce: number) {
    this.#key = key;
    this.#nonce = BigInt(nonce);
  }

  seal(kind: number, body: Uint8Array): Buffer {
    const frame = Buffer.allocUnsafe(HEAD_BYTES + body.length + TAG_BYTES);
    frame.writeBigUInt64BE(this.#nonce++, frame.writeUInt8(kind));
    frame.set(body, HEAD_BYTES);
    frame.set(this.#tagOf(frame), frame.length - TAG_BYTES);
    return frame;
  }

  open(frame: Buffer): { kind: number; body: Buffer } {
    if (frame.length < HEAD_BYTES + TAG_BYTES) throw malformed("shorter than 41 bytes");
    if (!timingSafeEqual(frame.subarray(-TAG_BYTES), this.#tagOf(frame))) {
      throw new Violation(Close.badSignature, "bad signature");
    }
    if (frame.readBigUInt64BE(1) !== this.#nonce) throw new Violation(Close.badNonce, "bad nonce");
    this.#nonce++;
    return { kind: frame.readUInt8(), body: frame.subarray(HEAD_BYTES, -TAG_BYTES) };
  }

  #tagOf(frame: Buffer): Buffer {
    return createHmac("sha256", this.#key).update(frame.subarray(0, -TAG_BYTES)).digest();
  }
}

/** The fields of a frame whose signature has verified. */
export class Body {
  readonly #kind: Kind;
  readonly #fields: Fields;

  constructor(kind: Kind, body: Uint8Array) {
    this.#kind = kind;
    try {
      const fields = decode(body);
      if (Object.getPrototypeOf(fields) !== Object.prototype) throw new TypeError();
      this.#fields = fields as Fields;
    } catch {
      throw malformed(`\`${kind}\` is not a map`);
    }
  }

  /** Nil counts as left out, and so does the extension that stands for `undefined`. */
  has(key: string): boolean {
    const value = this.#fields[key];
    return value != null && !(value instanceof ExtData && value.type === 0);
  }

  flag(key: string): boolean {
    return this.#fields[key] === true;
  }

  list(key: string): unknown[] {
    const value = this.has(key) ? this.#fields[key] : [];
    if (!Array.isArray(value)) throw this.#needs(key, "an array");
    return value;
  }

  text(key: string): string {
    const value = this.#fields[key];
    if (typeof value !== "string") throw this.#needs(key, "text");
    return value;
  }

  uint(key: string): number {
    const value = this.#fields[key];
    if (typeof value !== "number" || !Number.isInteger(value) || value < 0) {
      throw this.#needs(key, "a whole number");
    }
    return value;
  }

  binary(key: string, length?: number): Buffer {
    const value = this.#fields[key];
    if (!(value instanceof Uint8Array) || value.length !== (length ?? value.length)) {
      throw this.#needs(key, length ? `${length} bytes` : "bytes");
    }
    return Buffer.from(value);
  }

  #needs(key: string, what: string): Violation {
    return malformed(`\`${this.#kind}\` needs \`${key}\`, as ${what}`);
  }
}
