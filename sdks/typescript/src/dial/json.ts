// JSON in which 64-bit integers stay whole. Node 20 has no way to read or write one as it is.

import { randomUUID } from "node:crypto";

import { simplify } from "../core/values.js";

/** No text that anyone sends can begin with it. */
const MARK = randomUUID();
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** An integer is a `bigint` only if a number cannot hold it. */
export function parseJson(text: string): unknown {
  if (!/\d{16}/.test(text)) return JSON.parse(text);
  const isWide = (token: string) => /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token));
  const marked = text.replace(TOKEN, (token) => (isWide(token) ? `"${MARK}${token}"` : token));
  return JSON.parse(marked, (_, value: unknown) =>
    typeof value === "string" && value.startsWith(MARK) ? BigInt(value.slice(MARK.length)) : value,
  );
}

/** Dates are written in RFC 3339, and bytes in base64. */
export function writeJson(value: unknown): string {
  const text = JSON.stringify(simplify(value, asJson));
  return text.replace(new RegExp(`"${MARK}(-?\\d+)"`, "g"), "$1");
}

function asJson(value: unknown): unknown {
  if (typeof value === "bigint") return MARK + value.toString();
  if (value instanceof Uint8Array) return Buffer.from(value).toString("base64");
  if (typeof value === "number" && !Number.isFinite(value)) {
    throw new TypeError(`JSON cannot hold ${value}`);
  }
  return value;
}
