// The WebSocket under a connection.

import { createHash, randomBytes } from "node:crypto";

import { Receiver, Sender } from "ws-frames";

import { Close, MAX_FRAME_BYTES } from "../core/frames.js";
import { printable } from "../core/text.js";
import { type Stage, UnreachableError, type Verdict } from "../errors.js";
import type { Dialer } from "./dialer.js";
import type { Response } from "./http.js";
import type { Stream } from "./stream.js";

const SUBPROTOCOL = "lanyard.v1";
/** RFC 6455, section 1.3. */
const ACCEPT_SUFFIX = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";
/** The hub's buffer for a connection grows to its largest fragment. */
const FRAGMENT_BYTES = 16 << 10;
const Opcode = { continuation: 0, binary: 2, close: 8, pong: 10 };

export class WebSocket {
  readonly #receiver = new Receiver({ maxPayload: MAX_FRAME_BYTES });
  readonly #messages: Buffer[] = [];
  #ending: { problem: string; verdict: Verdict } | undefined;

  constructor(readonly stream: Stream) {
    const end = (problem: string, verdict: Verdict = "retry") => {
      this.#ending ??= { problem: printable(problem), verdict };
    };
    this.#receiver.on("message", (message: Buffer, isBinary: boolean) => {
      if (!isBinary) end("the hub sent text instead of a frame");
      if (!this.#ending) this.#messages.push(message);
    });
    this.#receiver.on("ping", (data: Buffer) => {
      if (stream.hasRoom) stream.write(...frame(Opcode.pong, data));
    });
    // The code is not signed, so at worst it slows the next attempt down.
    this.#receiver.on("conclude", (code: number, reason: Buffer) => {
      const isSlow = code === Close.frozen || code === Close.replaced;
      end(
        `closed with code ${code} ${reason.toString()}`.trim(),
        isSlow ? "retry_slowly" : "retry",
      );
    });
    this.#receiver.on("error", (error) => {
      end(`lost: ${error.message}`);
      stream.onChange();
    });
  }

  static async open(dialer: Dialer, token: string, signal: AbortSignal): Promise<WebSocket> {
    const key = randomBytes(16).toString("base64");
    const headers = {
      Connection: "Upgrade",
      Upgrade: "websocket",
      "Sec-WebSocket-Version": "13",
      "Sec-WebSocket-Key": key,
      "Sec-WebSocket-Protocol": SUBPROTOCOL,
    };
    const request = { method: "GET", path: "/v1/connect", headers, signal };
    const [stream, response] = await dialer.exchange(request, token);
    const accept = createHash("sha1").update(`${key}${ACCEPT_SUFFIX}`).digest("base64");
    const isAgreed =
      response.headers.get("sec-websocket-accept") === accept &&
      response.headers.get("sec-websocket-protocol") === SUBPROTOCOL;
    if (response.status === 101 && isAgreed) return new WebSocket(stream);
    stream.close();
    throw refusal(response);
  }

  /** The messages that have arrived. */
  receive(): Buffer[] {
    const data = this.stream.take();
    if (data.length && !this.#ending) this.#receiver.write(data);
    return this.#messages.splice(0);
  }

  /** Throws if no more will arrive. */
  checkOpen(stage: Stage): void {
    if (this.#ending) throw new UnreachableError(stage, this.#ending.problem, this.#ending.verdict);
    if (this.stream.ending) throw new UnreachableError(stage, this.stream.ending);
  }

  /** It overwrites the messages. */
  send(messages: Buffer[]): void {
    const fragments = [];
    for (const message of messages) {
      for (let start = 0; start < message.length; start += FRAGMENT_BYTES) {
        const [opcode, end] = [start ? Opcode.continuation : Opcode.binary, start + FRAGMENT_BYTES];
        fragments.push(...frame(opcode, message.subarray(start, end), end >= message.length));
      }
    }
    this.stream.write(...fragments);
  }

  beginClose(code: number): void {
    this.stream.write(...frame(Opcode.close, Buffer.from([code >> 8, code & 0xff])));
  }
}

function frame(opcode: number, data: Buffer, fin = true): Buffer[] {
  return Sender.frame(data, { fin, opcode, mask: true, readOnly: false });
}

function refusal(response: Response): UnreachableError {
  const { status, code, retryAfterMs } = response;
  if (status === 101) {
    const advice = "check LANYARD_URL, and have any proxy pass the Sec-WebSocket-* headers";
    return new UnreachableError("upgrade", `the answer is not a Lanyard WebSocket; ${advice}`);
  }
  if (status === 401 && (code === "revoked" || code === "expired")) {
    return new UnreachableError("token", response.explain(), code);
  }
  if (status === 401 && code === "invalid_credential") {
    const advice = "check that LANYARD_TOKEN is from the hub at LANYARD_URL";
    return new UnreachableError("token", `the hub does not know this token; ${advice}`, "rejected");
  }
  if (status === 403 && code) {
    return new UnreachableError("token", response.explain(), "retry_slowly", retryAfterMs);
  }
  if ((status === 400 || status === 426) && code) {
    const how = "nginx: proxy_http_version 1.1, and proxy_set_header for Upgrade and Connection";
    const advice = `a proxy in front of the hub must pass WebSocket upgrades (${how})`;
    return new UnreachableError("upgrade", `${advice}; ${response.explain()}`);
  }
  return new UnreachableError("upgrade", response.explain(), "retry", retryAfterMs);
}
