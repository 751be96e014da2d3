// Everything about the way to a hub.

import { FILE } from "../credentials/from-env.js";
import { readLines } from "../credentials/lines.js";
import { SettingError } from "../errors.js";
import type { Env } from "../options.js";
import { type Proxy, proxyFor } from "../settings/proxy.js";
import { Url } from "../settings/url.js";
import { isOn, variable } from "../settings/variables.js";
import type { Resolver } from "./resolver.js";
import { systemResolver } from "./tcp.js";
import { CA_CERT, Trust } from "./tls.js";

const URL = "LANYARD_URL";
const CA_FILE = "LANYARD_CA_FILE";
const ALLOW_PLAINTEXT = "LANYARD_ALLOW_PLAINTEXT";

export interface EndpointOptions {
  /** Certificates, PEM or DER, to trust beside the system's. */
  caFile?: string;
  /** The value of `LANYARD_CA_CERT`: the hub's own authority, trusted for this hub alone. */
  caCert?: string;
  /** Allows `http://` and `ws://` beyond loopback. */
  allowPlaintext?: boolean;
  /** For each stage of a dial; 15 seconds by default. */
  timeoutMs?: number;
  resolver?: Resolver;
  /** Where to look for `HTTPS_PROXY` and its relatives; `process.env` by default. */
  env?: Env;
}

/** @internal */
export interface Route {
  readonly url: Url;
  readonly proxy: Proxy | undefined;
  readonly trust: Trust;
  readonly proxyTrust: Trust;
  readonly resolver: Resolver;
  readonly timeoutMs: number;
  readonly mustStayLocal: boolean;
  /** Those that would give this route again, apart from the proxy. */
  readonly variables: Env;
}

/** A hub's URL, which may have a path prefix, and the proxy and certificates that lead there. */
export class Endpoint {
  // Private, so that logging an endpoint shows no proxy's password.
  readonly #route: Route;

  constructor(hub: string, options: EndpointOptions = {}) {
    const { allowPlaintext, timeoutMs = 15_000, resolver = systemResolver } = options;
    const [url, trust] = [new Url(URL, hub), new Trust(options.caFile, options.caCert)];
    const proxyTrust = trust.hubs ? new Trust(options.caFile) : trust;
    const mustStayLocal = !url.secure && !allowPlaintext;
    if (mustStayLocal && !url.isLoopback()) {
      const advice = `use https://, or set ${ALLOW_PLAINTEXT}=true on a network you trust`;
      const problem = `would cross the network unencrypted (${url.toString()})`;
      throw new SettingError(`${URL} ${problem}; ${advice}`);
    }
    const variables = {
      [URL]: url.toString(),
      [CA_FILE]: trust.file,
      [CA_CERT]: trust.hubs?.raw.toString("base64"),
      [ALLOW_PLAINTEXT]: allowPlaintext ? "true" : undefined,
    };
    const proxy = proxyFor(url, options.env ?? process.env);
    this.#route = { url, proxy, trust, proxyTrust, resolver, timeoutMs, mustStayLocal, variables };
  }

  /** What the variables leave open is taken from the credential file, if they name one. */
  static fromEnv(env: Env = process.env): Endpoint {
    const path = variable(env, FILE);
    const saved = path ? readLines(path, { mayBeMissing: true }) : undefined;
    const get = (name: string) => variable(env, name) ?? saved?.get(name);
    const url = get(URL);
    if (!url) {
      const advice = "give the hub's URL, such as https://hub.example.com";
      throw new SettingError(`${URL} is not set; ${advice}`);
    }
    const allowPlaintext = isOn(ALLOW_PLAINTEXT, get(ALLOW_PLAINTEXT));
    // A saved authority vouches only for the host that it was saved with.
    const caCert = isSameHost(url, saved?.get(URL) ?? url) ? get(CA_CERT) : variable(env, CA_CERT);
    return new Endpoint(url, { caFile: get(CA_FILE), caCert, allowPlaintext, env });
  }

  /** @internal */
  static routeOf(hub: Endpoint | string): Route {
    return (hub instanceof Endpoint ? hub : new Endpoint(hub)).#route;
  }

  toString(): string {
    return this.#route.url.toString();
  }
}

function isSameHost(one: string, other: string): boolean {
  try {
    return new Url(URL, one).host === new Url(URL, other).host;
  } catch {
    return false;
  }
}
