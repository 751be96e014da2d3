// Tokens and secrets, which are checked before any traffic and never printed.

import { SettingError } from "../errors.js";
import { crc32Hex } from "./crc32.js";
import { derive } from "./frames.js";
import { unwrap } from "./text.js";

const KINDS = {
  lya_: "an agent token",
  lys_: "an agent secret",
  lyk_: "an API key",
  lye_: "an enrolment token",
};

export type Prefix = keyof typeof KINDS;

/** The credential that `value` holds, without what a paste left around it. */
export function check(setting: string, value: string | undefined, prefix: Prefix): string {
  const text = unwrap(value ?? "");
  const problem = problemOf(text, prefix);
  if (problem) throw new SettingError(`${setting} ${problem}`);
  return text;
}

function problemOf(text: string, prefix: Prefix): string | undefined {
  const found = text.slice(0, 4) as Prefix;
  const [length, stray] = [prefix === "lys_" ? 76 : 93, text.search(/\W/)];
  if (!text) return "is empty";
  if (!(found in KINDS)) return `is not ${KINDS[prefix]}, which starts with ${prefix}`;
  if (found !== prefix) {
    const hint = /^(ly[as]_){2}$/.test(found + prefix) ? "; are the two swapped?" : "";
    return `holds ${KINDS[found]} (${found}…) where ${KINDS[prefix]} (${prefix}…) belongs${hint}`;
  }
  if (stray >= 0) {
    return `has a character at position ${stray + 1} that no credential contains; copy it again`;
  }
  if (text.length !== length) {
    const how = text.length < length ? "cut short" : "too long";
    return `is ${how}: it has ${text.length} characters instead of ${length}; copy it again`;
  }
  if (withChecksum(text.slice(0, -8)) === text) return undefined;
  return "is damaged: its checksum does not match; copy it again";
}

function withChecksum(body: string): string {
  return body + crc32Hex(body);
}

/** An agent's token and secret. Neither shows when it is logged or turned into JSON. */
export class Credential {
  readonly #token: string;
  readonly #secret: string;

  /** One that is missing or damaged throws a `SettingError`. */
  constructor(token: string | undefined, secret: string | undefined) {
    this.#secret = check("LANYARD_SECRET", secret, "lys_");
    this.#token = check("LANYARD_TOKEN", token, "lya_");
  }

  get token(): string {
    return this.#token;
  }

  get secret(): string {
    return this.#secret;
  }

  equals(other: Credential | undefined): boolean {
    return this.token === other?.token && this.secret === other.secret;
  }
}

/** The credential that the hub's offer stands for. */
export function rotated(secret: string, salt: Uint8Array): Credential {
  const token = derive(secret, salt, "rotate token", 40).toString("hex");
  return new Credential(
    withChecksum(`lya_${token.slice(64)}_${token.slice(0, 64)}`),
    withChecksum(`lys_${derive(secret, salt, "rotate secret").toString("hex")}`),
  );
}
