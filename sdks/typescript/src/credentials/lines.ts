// The lines of a credential file.

import { Credential, type Prefix, check } from "../core/credential.js";
import { printable } from "../core/text.js";
import { SettingError, codeOf } from "../errors.js";
import type { Env } from "../options.js";
import { EnvFile } from "../settings/env-file.js";
import { fileProblem, readBytes } from "../settings/text-file.js";
import { replace } from "./durable.js";
import type { Credentials } from "./provider.js";

/** In the file from just before an enrolment's request until the credential replaces it. */
export const PENDING_KEY = "LANYARD_ENROLLMENT_KEY";
const VERSION = "LANYARD_FILE_VERSION";
const CURRENT = ["LANYARD_TOKEN", "LANYARD_SECRET"] as const;
const FALLBACK = ["LANYARD_FALLBACK_TOKEN", "LANYARD_FALLBACK_SECRET"] as const;
// The file itself may well be writable, which makes these errors puzzling.
const UNWRITABLE = "; its directory must be writable (in a container, mount the directory)";
const ADVICE: Record<string, string> = {
  EBUSY: "; a file that is mounted on its own cannot be replaced, so mount its directory",
  EACCES: UNWRITABLE,
  EROFS: UNWRITABLE,
};

export function readLines(path: string, { mayBeMissing = false } = {}): EnvFile {
  const shown = printable(path);
  let lines;
  try {
    lines = new EnvFile(readBytes(path));
  } catch (error) {
    if (mayBeMissing && codeOf(error) === "ENOENT") return new EnvFile();
    throw new SettingError(`cannot read ${shown}: ${fileProblem(error)}`);
  }
  if ((lines.get(VERSION) ?? "1") !== "1") {
    throw new SettingError(`${shown} has a ${VERSION} other than 1; upgrade this agent to read it`);
  }
  for (const name of [...CURRENT, ...FALLBACK, "LANYARD_URL"]) {
    if (new Set(lines.values(name)).size > 1) {
      throw new SettingError(`${shown} gives ${name} two different values; keep one line`);
    }
  }
  return lines;
}

export async function updateLines(path: string, variables: Env): Promise<void> {
  const lines = readLines(path, { mayBeMissing: true });
  for (const [name, value] of Object.entries(variables)) lines.set(name, value);
  lines.set(VERSION, "1");
  try {
    await replace(path, lines.toBytes());
  } catch (error) {
    const problem = fileProblem(error) + (ADVICE[codeOf(error)] ?? "");
    throw new SettingError(`cannot write ${printable(path)}: ${problem}`);
  }
}

/** Whether there is anything that an enrolment must not overwrite, usable or not. */
export function hasCredential({ lines }: EnvFile): boolean {
  return lines.some((line) => !/^\s*#/.test(line) && /ly[as]_/.test(line));
}

export function readCredentials(path: string): Credentials {
  const [lines, shown] = [readLines(path), printable(path)];
  if (lines.get(PENDING_KEY) && !hasCredential(lines)) {
    const problem = "has no credential, because its enrolment did not finish; enrol again";
    throw new SettingError(`${shown} ${problem}`);
  }
  const part = (name: string, prefix: Prefix) => {
    if (!lines.get(name)) throw new SettingError(`${shown} has no line ${name}=…`);
    return check(`${name} in ${shown}`, lines.get(name), prefix);
  };
  const credential = ([token, secret]: readonly [string, string]) => {
    const checked = part(secret, "lys_");
    return new Credential(part(token, "lya_"), checked);
  };
  const hasFallback = FALLBACK.some((name) => lines.get(name));
  return { current: credential(CURRENT), fallback: hasFallback ? credential(FALLBACK) : undefined };
}

export function asVariables({ current, fallback }: Credentials): Env {
  return {
    [CURRENT[0]]: current.token,
    [CURRENT[1]]: current.secret,
    [FALLBACK[0]]: fallback?.token,
    [FALLBACK[1]]: fallback?.secret,
  };
}
