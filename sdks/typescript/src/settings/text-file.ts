// Small files as people save them, in whichever encoding.

import { closeSync, openSync, readSync } from "node:fs";

import { printable } from "../core/text.js";
import { SettingError, messageOf } from "../errors.js";

/** Far above any credential file or bundle of certificates; it keeps a wrong path cheap. */
const MAX_BYTES = 4 << 20;

export type Encoding = "utf8" | "latin1" | "utf16le" | "utf16be";

export function readBytes(path: string): Buffer {
  const [file, chunks] = [openSync(path, "r"), [] as Buffer[]];
  try {
    for (let total = 0; total <= MAX_BYTES;) {
      const chunk = Buffer.alloc(16 << 10);
      const length = readSync(file, chunk);
      if (!length) return Buffer.concat(chunks);
      chunks.push(chunk.subarray(0, length));
      total += length;
    }
    throw new Error("it is over 4 MiB, so it is not the right file");
  } finally {
    closeSync(file);
  }
}

/** Without the system call and the path that Node adds. */
export function fileProblem(error: unknown): string {
  return printable(messageOf(error).replace(/^E[A-Z]+: (.*?), \w+( '.*)?$/s, "$1"));
}

export function readSetting(setting: string, path: string): Buffer {
  try {
    return readBytes(path);
  } catch (error) {
    const problem = `cannot read ${printable(path)}: ${fileProblem(error)}`;
    throw new SettingError(`${setting} is unusable: ${problem}`);
  }
}

/**
 * One in which every byte survives decoding and encoding. Text is UTF-16 if it starts with that
 * byte-order mark, or with two wide ASCII characters.
 */
export function encodingOf(data: Buffer): Encoding {
  const start = data.toString("hex", 0, 4);
  if (/^(fffe|((?!00)[0-7].00){2})/.test(start)) return "utf16le";
  if (/^(feff|(00(?!00)[0-7].){2})/.test(start)) return "utf16be";
  return Buffer.from(data.toString()).equals(data) ? "utf8" : "latin1";
}

export function decode(data: Buffer): string {
  const encoding = encodingOf(data);
  if (encoding !== "utf16be") return data.toString(encoding);
  const whole = Buffer.from(data.subarray(0, data.length & ~1));
  return whole.swap16().toString("utf16le");
}

export function encode(text: string, encoding: Encoding): Buffer {
  return encoding === "utf16be"
    ? Buffer.from(text, "utf16le").swap16()
    : Buffer.from(text, encoding);
}
