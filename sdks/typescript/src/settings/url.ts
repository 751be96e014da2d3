// The URL of a hub or a proxy. Errors never quote it, since it might hold a password.

import { BlockList, isIP, isIPv6 } from "node:net";

import { unwrap } from "../core/text.js";
import { SettingError } from "../errors.js";

const REST = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::([^/]*))?(\/[!-~]*)?$/i;

/** Whether `address` is in a network such as `10.0.0.0/8`, or is that one address. */
export function isInNetwork(address: string, network: string): boolean {
  const [base = "", length] = network.split("/");
  const [family, bits] = isIPv6(base) ? (["ipv6", 128] as const) : (["ipv4", 32] as const);
  if (!isIP(address) || !isIP(base) || !/^\d+$/.test(length ?? "0") || Number(length) > bits) {
    return false;
  }
  const list = new BlockList();
  list.addSubnet(base, Number(length ?? bits), family);
  return list.check(address, isIPv6(address) ? "ipv6" : "ipv4");
}

export function isLoopbackAddress(address: string): boolean {
  return isInNetwork(address, "127.0.0.0/8") || isInNetwork(address, "::1");
}

export function hostAndPort(host: string, port: number): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

export class Url {
  readonly secure: boolean;
  /** In lower case, and without brackets. */
  readonly host: string;
  readonly port: number;
  /** Empty, or with a slash at the start and none at the end. */
  readonly prefix: string;

  constructor(setting: string, text: string) {
    const bad = (problem: string) => new SettingError(`${setting} ${problem}`);
    const [, scheme, rest = ""] = /^(https?|wss?):\/\/(.*)$/is.exec(unwrap(text)) ?? [];
    if (!scheme) throw bad("must start with https://, http://, wss:// or ws://");
    if (/[?#]/.test(rest)) throw bad("must be a base URL, without ? or #");
    if (/^[^/]*@/.test(rest)) throw bad("must not hold a user name or password");
    this.secure = /^(https|wss)$/i.test(scheme);
    const [, address, name, port = this.secure ? "443" : "80", path = ""] = REST.exec(rest) ?? [];
    if (!name && !isIPv6(address ?? "")) throw bad("is not a URL such as https://hub.example.com");
    this.host = (name ?? address ?? "").toLowerCase();
    this.port = /^\d+$/.test(port) ? Number(port) : 0;
    if (this.port < 1 || this.port > 65_535) throw bad("has an invalid port");
    this.prefix = path.replace(/(\/+v1\/connect)?\/*$/, "");
  }

  isLoopback(): boolean {
    return isLoopbackAddress(this.host) || /(^|\.)localhost\.?$/.test(this.host);
  }

  /** As in a `Host` header: without the scheme's own port. */
  authority(): string {
    return hostAndPort(this.host, this.port).replace(this.secure ? /:443$/ : /:80$/, "");
  }

  toString(): string {
    return `${this.secure ? "https" : "http"}://${this.authority()}${this.prefix}`;
  }
}
