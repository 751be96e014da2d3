// The credential that the `LANYARD_*` variables name.

import { resolve } from "node:path";

import { Credential, type Prefix, check } from "../core/credential.js";
import { printable } from "../core/text.js";
import { SettingError } from "../errors.js";
import type { Env } from "../options.js";
import { decode, readSetting } from "../settings/text-file.js";
import { variable } from "../settings/variables.js";
import { CredentialFile } from "./file.js";
import type { CredentialProvider } from "./provider.js";

export const FILE = "LANYARD_CREDENTIAL_FILE";
const [TOKEN, SECRET] = ["LANYARD_TOKEN", "LANYARD_SECRET"];

/** Throws unless the credential is there and well-formed. */
export function providerFrom(env: Env): CredentialProvider {
  const names = [TOKEN, SECRET, `${TOKEN}_FILE`, `${SECRET}_FILE`];
  const [given, path] = [names.find((name) => variable(env, name)), variable(env, FILE)];
  if (path && given) throw new SettingError(`${FILE} and ${given} are both set; unset one`);
  if (!path && !given) {
    const advice = `set them to what \`lanyard agents add\` printed, or set ${FILE}`;
    throw new SettingError(`${TOKEN} and ${SECRET} are not set; ${advice}`);
  }
  const provider = path ? new CredentialFile(path) : fromParts(env);
  provider.load();
  return provider;
}

/** A token and a secret, each in a variable or a file of its own. */
function fromParts(env: Env) {
  const [secret, token] = [part(env, SECRET, "lys_"), part(env, TOKEN, "lya_")];
  return {
    load() {
      const checked = secret();
      return { current: new Credential(token(), checked) };
    },
  };
}

function part(env: Env, name: string, prefix: Prefix): () => string {
  const setting = `${name}_FILE`;
  const [value, file] = [variable(env, name), variable(env, setting)];
  if (value && file) throw new SettingError(`${name} and ${setting} are both set; unset one`);
  if (value) return () => check(name, value, prefix);
  if (!file) {
    const state = env[name] === undefined ? "is not set" : "is empty";
    const advice = "an agent needs both its token and its secret";
    throw new SettingError(`${name} ${state}; ${advice} (or set ${setting})`);
  }
  const path = resolve(file);
  return () => check(`${setting} (${printable(path)})`, decode(readSetting(setting, path)), prefix);
}
