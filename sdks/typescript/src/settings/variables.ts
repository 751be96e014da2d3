// The `LANYARD_*` and proxy variables, read as text and switches.

import { unwrap } from "../core/text.js";
import { SettingError } from "../errors.js";
import type { Env } from "../options.js";

/** Without the blanks and quotes around it. An empty value counts as none. */
export function variable(env: Env, name: string): string | undefined {
  return unwrap(env[name] ?? "") || undefined;
}

export function isOn(setting: string, value = "0"): boolean {
  if (/^(1|true|yes|on)$/i.test(value)) return true;
  if (/^(0|false|no|off)$/i.test(value)) return false;
  throw new SettingError(`${setting} must be true or false`);
}
