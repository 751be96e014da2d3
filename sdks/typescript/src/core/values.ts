// JavaScript's values as MessagePack, with dates, bytes and 64-bit integers whole.

import { Encoder, ExtData, decode } from "@msgpack/msgpack";

export const NIL = Uint8Array.of(0xc0);
/** As deep as the hub shows data. */
const MAX_DEPTH = 100;
const newEncoder = () => new Encoder({ useBigInt64: true, maxDepth: MAX_DEPTH + 1 });
let encoder = newEncoder();

/** Throws for what MessagePack cannot hold. */
export function pack(value: unknown): Uint8Array {
  const packed = Buffer.from(encoder.encodeSharedRef(simplify(value, widen)));
  // An encoder keeps the largest buffer that it has needed.
  if (packed.length > 64 << 10) encoder = newEncoder();
  return packed;
}

/** An integer is a `bigint` only if a number cannot hold it. Throws unless `data` is one value. */
export function unpack(data: Uint8Array): unknown {
  return narrow(decode(data.length ? data : NIL, { useBigInt64: true }));
}

/**
 * The same value in plain arrays and objects, by the rules of JSON. `leaf` is given each number,
 * bigint, date and byte array.
 */
export function simplify(value: unknown, leaf: (value: unknown) => unknown, depth = 0): unknown {
  if (depth > MAX_DEPTH) throw new TypeError("it contains itself, or is nested over 100 deep");
  if (value == null || typeof value === "boolean") return value ?? null;
  if (typeof value === "string") return value.toWellFormed();
  if (typeof value === "number" || typeof value === "bigint") return leaf(value);
  if (typeof value !== "object") throw new TypeError(`a ${typeof value} cannot be encoded`);
  if (value instanceof Date) {
    if (Number.isNaN(value.getTime())) throw new TypeError("an invalid Date cannot be encoded");
    return leaf(value);
  }
  if (value instanceof ArrayBuffer) return leaf(new Uint8Array(value));
  if (value instanceof Uint8Array || value instanceof ExtData) return leaf(value);

  const inner = (item: unknown) => simplify(item, leaf, depth + 1);
  if ("toJSON" in value && typeof value.toJSON === "function") {
    return inner((value as { toJSON(): unknown }).toJSON());
  }
  if (Array.isArray(value) || value instanceof Set || ArrayBuffer.isView(value)) {
    return Array.from(value as Iterable<unknown>, inner);
  }
  if (value instanceof Error) return { name: inner(value.name), message: inner(value.message) };
  if (value instanceof Promise) throw new TypeError("a promise cannot be encoded; await it");
  // Without a prototype, `__proto__` is a key like any other.
  const plain = Object.create(null) as Record<string, unknown>;
  for (const [key, item] of value instanceof Map ? value : Object.entries(value)) {
    if (typeof key === "object") throw new TypeError("a Map's key is an object");
    if (item !== undefined) plain[String(key).toWellFormed()] = inner(item);
  }
  return plain;
}

/** The library writes a number beyond 32 bits as a float, and wraps a bigint beyond 64. */
function widen(value: unknown): unknown {
  if (typeof value === "number") {
    const isWide = Number.isSafeInteger(value) && (value >= 2 ** 32 || value < -(2 ** 31));
    return isWide ? BigInt(value) : value;
  }
  if (typeof value === "bigint" && (value >= 2n ** 64n || value < -(2n ** 63n))) {
    throw new RangeError("an integer does not fit in 64 bits; send it as a string");
  }
  return value;
}

/** Changes `value` in place. */
function narrow(value: unknown): unknown {
  if (typeof value === "bigint") return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  if (value instanceof ExtData) return value.type === 0 ? undefined : value;
  if (value instanceof Uint8Array) return new Uint8Array(value);
  if (typeof value === "object" && value !== null) {
    const items = value as Record<string, unknown>;
    for (const key of Object.keys(items)) items[key] = narrow(items[key]);
  }
  return value;
}
