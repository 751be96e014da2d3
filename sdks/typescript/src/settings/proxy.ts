// Which proxy leads to a hub, and how to log in to it.

import { isIP } from "node:net";

import { SettingError } from "../errors.js";
import type { Env } from "../options.js";
import { Url, isInNetwork } from "./url.js";
import { variable } from "./variables.js";

export interface Proxy {
  readonly url: Url;
  /** The variable that names it, for messages. */
  readonly setting: string;
  readonly authorization: string | undefined;
}

export function proxyFor(hub: Url, env: Env): Proxy | undefined {
  const first = (name: string) => {
    const setting = variable(env, name) ? name : name.toUpperCase();
    const value = variable(env, setting);
    return value ? { setting, value } : undefined;
  };
  const exemptions = first("no_proxy")?.value.toLowerCase() ?? "";
  // Plain text is allowed to loopback only because it stays on this machine.
  if (hub.isLoopback() && !hub.secure) return undefined;
  if (exemptions.match(/[^,;\s]+/g)?.some((entry) => covers(entry, hub))) return undefined;
  const general = first("all_proxy");
  // ALL_PROXY often names a SOCKS proxy that is meant for other programs.
  const usable = general?.value.startsWith("socks") ? undefined : general;
  const chosen = first(hub.secure ? "https_proxy" : "http_proxy") ?? usable;
  return chosen && parse(chosen.setting, chosen.value);
}

/** Reads `[http[s]://][user:password@]host[:port]`. The login may be percent-encoded or not. */
function parse(setting: string, text: string): Proxy {
  const [, scheme = "http", login, address = ""] =
    /^(?:(.*?):\/\/)?(?:(.*)@)?(.*)$/s.exec(text) ?? [];
  if (!/^https?$/i.test(scheme)) {
    throw new SettingError(`${setting} must be an http:// or https:// CONNECT proxy`);
  }
  const authorization = login && `Basic ${encodeLogin(login.includes(":") ? login : `${login}:`)}`;
  try {
    return { url: new Url(setting, `${scheme}://${address}`), setting, authorization };
  } catch {
    throw new SettingError(`${setting} is not a URL such as http://proxy:3128`);
  }
}

function encodeLogin(login: string): string {
  const byte = (_: string, digits: string) => String.fromCharCode(parseInt(digits, 16));
  const bytes = Buffer.from(login).toString("latin1");
  return btoa(bytes.replace(/%([\da-f]{2})/gi, byte));
}

/** An entry is `*`, a domain with its subdomains, an address or a network. */
function covers(entry: string, hub: Url): boolean {
  const name = isIP(entry) ? entry : entry.replace(new RegExp(`:${hub.port}$`), "");
  if (name === "*") return true;
  if (isIP(hub.host)) return isInNetwork(hub.host, name.replace(/[[\]]/g, ""));
  return `.${hub.host.replace(/\.$/, "")}`.endsWith(`.${name.replace(/^[*.]+|\.$/g, "")}`);
}
