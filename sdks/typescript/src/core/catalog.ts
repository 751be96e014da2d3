// What an agent tells the hub about its commands.

import { SettingError } from "../errors.js";
import { isValidName, printable } from "./text.js";
import { pack } from "./values.js";

export const MAX_ENTRIES = 256;

export interface Entry {
  name: string;
  description: string | undefined;
  input_schema: string | undefined;
  read_only: true | undefined;
}

export function unusable(name: string, problem: string): SettingError {
  return new SettingError(`the command "${printable(name)}" cannot be used: ${problem}`);
}

export function checkEntry({ name, description = "", input_schema = "{}" }: Entry): void {
  if (!isValidName(name)) {
    throw unusable(name, "its name must have 1 to 255 bytes and no control characters");
  }
  if (Buffer.byteLength(description) > 4 << 10) {
    throw unusable(name, "its description is over 4 KiB");
  }
  if (!input_schema.startsWith("{")) throw unusable(name, "its schema must be a JSON object");
  if (Buffer.byteLength(input_schema) > 32 << 10) throw unusable(name, "its schema is over 32 KiB");
}

export function encodeCatalog(entries: readonly Entry[]): Uint8Array | undefined {
  const sorted = entries.toSorted((a, b) => Buffer.from(a.name).compare(Buffer.from(b.name)));
  const encoded = pack(sorted.slice(0, MAX_ENTRIES));
  if (encoded.length > 256 << 10) {
    const size = `${encoded.length} bytes together, and at most 256 KiB fit`;
    throw new SettingError(`the commands' descriptions and schemas take ${size}`);
  }
  return entries.length ? encoded : undefined;
}
