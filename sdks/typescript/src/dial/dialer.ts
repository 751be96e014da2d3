// DNS, TCP, the proxy, TLS and one HTTP exchange, each under a time-out.

import { type Stage, UnreachableError, messageOf } from "../errors.js";
import type { Proxy } from "../settings/proxy.js";
import { hostAndPort } from "../settings/url.js";
import { VERSION } from "../version.js";
import { limited } from "../waiting.js";
import { Endpoint, type Route } from "./endpoint.js";
import { type Request, type Response, encodeRequest, readHead, readResponse } from "./http.js";
import type { Stream } from "./stream.js";
import { race, resolve } from "./tcp.js";

export class Dialer {
  readonly route: Route;
  /** Learnt on a dial: something on the way eats `Authorization`. */
  #needsApiKey = false;

  constructor(hub: Endpoint | string) {
    this.route = Endpoint.routeOf(hub);
  }

  within<T>(stage: Stage, step: Promise<T>, signal?: AbortSignal, extraMs = 0): Promise<T> {
    const ms = this.route.timeoutMs + extraMs;
    const peer = stage === "dns" ? "resolver" : stage === "proxy" ? "proxy" : "hub";
    const error = () => new UnreachableError(stage, `the ${peer} gave no answer in ${ms / 1000}s`);
    return limited(step, signal, { ms, error });
  }

  /** Sends it again with `X-Api-Key` if the hub seems not to have received the token. */
  async exchange(request: Request, token: string, open?: Stream): Promise<[Stream, Response]> {
    for (let asApiKey = this.#needsApiKey; ; asApiKey = true) {
      const stream = open ?? (await this.#open(request.signal));
      const answer = this.#ask(stream, request, token, asApiKey);
      const response = await closingOnError(
        stream,
        this.within("upgrade", answer, request.signal, request.waitsMs),
      );
      // A proxy drops `Authorization`, or puts a bearer of its own there.
      if (asApiKey || !["unauthenticated", "invalid_credential"].includes(response.code ?? "")) {
        this.#needsApiKey ||= asApiKey && response.status < 300;
        return [stream, response];
      }
      stream.close();
      open = undefined;
    }
  }

  async #ask(stream: Stream, request: Request, token: string, asApiKey: boolean) {
    const { url } = this.route;
    const headers = {
      Host: url.authority(),
      "User-Agent": `lanyard-sdk-typescript/${VERSION}`,
      Authorization: `Bearer ${token}`,
      // Only if needed: proxies know to keep only `Authorization` out of their logs.
      "X-Api-Key": asApiKey ? token : undefined,
      ...request.headers,
    };
    stream.write(encodeRequest(request.method, url.prefix + request.path, headers, request.body));
    try {
      return await readResponse(stream, request.maxAnswerBytes);
    } catch (error) {
      const problem = `no HTTP answer from ${url.toString()}: ${messageOf(error)}`;
      throw new UnreachableError("upgrade", `${problem}; check the scheme and port in LANYARD_URL`);
    }
  }

  async #open(signal: AbortSignal | undefined): Promise<Stream> {
    signal?.throwIfAborted();
    const { url, proxy, trust, resolver, mustStayLocal, timeoutMs } = this.route;
    const setting = proxy?.setting ?? "LANYARD_URL";
    const resolving = resolve(proxy?.url ?? url, setting, resolver, mustStayLocal);
    const stream = await race(
      await this.within("dns", resolving, signal),
      timeoutMs,
      setting,
      signal,
    );
    const prepare = async () => {
      if (proxy) await this.within("proxy", this.#tunnel(stream, proxy), signal);
      if (url.secure) await this.within("tls", trust.secure(stream, url.host, "tls"), signal);
      return stream;
    };
    return closingOnError(stream, prepare());
  }

  async #tunnel(stream: Stream, { url, setting, authorization }: Proxy): Promise<void> {
    const failure = (problem: string) =>
      new UnreachableError("proxy", `${url.toString()} ${problem}`);
    if (url.secure) await this.route.proxyTrust.secure(stream, url.host, "proxy");
    const target = hostAndPort(this.route.url.host, this.route.url.port);
    const headers = { Host: target, "Proxy-Authorization": authorization };
    stream.write(encodeRequest("CONNECT", target, headers));
    const { status } = await readHead(stream).catch((error: unknown) => {
      throw failure(`gave no HTTP answer: ${messageOf(error)}; check ${setting}`);
    });
    if (status >= 200 && status < 300) return;
    if (status !== 401 && status !== 407) {
      const advice = "have it allow that, or add the hub to NO_PROXY";
      throw failure(`answered ${status} when asked for a tunnel to ${target}; ${advice}`);
    }
    if (authorization) throw failure(`refused the user name and password in ${setting}`);
    throw failure(`wants a login; put it in ${setting} as http://user:password@host:port`);
  }
}

async function closingOnError<T>(stream: Stream, work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (error) {
    stream.close();
    throw error;
  }
}
