// Requests to the HTTP API, repeated where that is safe.

import { setTimeout as sleep } from "node:timers/promises";

import { Backoff } from "../core/backoff.js";
import type { Dialer } from "../dial/dialer.js";
import type { Request, Response } from "../dial/http.js";
import { writeJson } from "../dial/json.js";
import type { Stream } from "../dial/stream.js";
import { RefusedError, UnreachableError } from "../errors.js";
import { chance } from "../waiting.js";

const MAX_ANSWER_BYTES = 64 << 20;
const MAX_IDLE_CONNECTIONS = 8;
/** Proxies and NAT forget a quiet connection without a word. */
const MAX_IDLE_MS = 30_000;
const UNKNOWN = "; the request may have taken effect";

export interface Call {
  /** What is undefined here or in the body is left out. */
  query?: Readonly<Record<string, string | number | undefined>> & { wait?: number };
  body?: object;
  key?: string;
  /** It must not be sent again once it may have reached the hub. */
  once?: boolean;
  signal?: AbortSignal;
}

export function pathOf(...parts: string[]): string {
  if (parts.some((part) => /^\.*$/.test(part))) throw new TypeError("an id or a name is empty");
  return parts.map((part) => `/${encodeURIComponent(part)}`).join("");
}

function requestFor(method: string, path: string, call: Call): Request {
  const { query = {}, body, key, signal } = call;
  if (key !== undefined && !/^[!-~]+$/.test(key)) {
    throw new TypeError("an idempotency key is made of visible ASCII characters");
  }
  const pairs = Object.entries(query).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}=${encodeURIComponent(value)}`,
  );
  return {
    method,
    path: pairs.length ? `${path}?${pairs.join("&")}` : path,
    headers: { "Content-Type": body && "application/json", "Idempotency-Key": key },
    body: body && writeJson(body),
    waitsMs: (query.wait ?? 0) * 1000,
    maxAnswerBytes: MAX_ANSWER_BYTES,
    signal,
  };
}

export class Caller {
  readonly #dialer: Dialer;
  readonly #key: string;
  readonly #retryForMs: number;
  readonly #idle = new Map<Stream, NodeJS.Timeout>();
  #hasReachedHub = false;

  constructor(
    dialer: Dialer,
    key: string,
    retryForMs: number,
    readonly warn: (message: string) => void,
  ) {
    this.#dialer = dialer;
    this.#key = key;
    this.#retryForMs = retryForMs;
  }

  /** A request that waits goes on through any outage, if the hub has ever answered. */
  async call(method: string, path: string, call: Call): Promise<Response> {
    const [request, backoff] = [requestFor(method, path, call), new Backoff(200, 5000)];
    for (let givesUpAt; ;) {
      try {
        return await this.#attempt(request, call.once ?? false);
      } catch (error) {
        if (!(error instanceof UnreachableError) || error.verdict !== "retry") throw error;
        const waitMs = backoff.after(error, chance());
        givesUpAt ??= performance.now() + this.#retryForMs;
        const isEndless = request.waitsMs && this.#hasReachedHub;
        if (!isEndless && performance.now() + waitMs > givesUpAt) throw error;
        this.warn(`trying again in ${(waitMs / 1000).toFixed(1)}s: ${error.message}`);
        await sleep(waitMs, undefined, { signal: call.signal });
      }
    }
  }

  async #attempt(request: Request, once: boolean): Promise<Response> {
    request.signal?.throwIfAborted();
    const exchange = this.#dialer.exchange(request, this.#key, once ? undefined : this.#reuse());
    const [stream, response] = await exchange.catch((error: unknown) => {
      if (!(error instanceof UnreachableError)) throw error;
      if (error.stage === "upgrade" && once) throw final(error.message + UNKNOWN);
      if (error.stage === "tls" && !this.#hasReachedHub) error.verdict = "rejected";
      throw error;
    });
    this.#keep(stream, response);
    const { status, code, isWhole } = response;
    if (status === 204 || (status < 300 && response.json)) {
      this.#hasReachedHub = true;
      return response;
    }
    if (code && status < 500 && status !== 429) throw new RefusedError(code, response.detail);
    const problem = isWhole ? response.explain() : "the answer was cut short";
    const isPassing = status >= 500 || !isWhole;
    if (status === 429 || status === 503 || (!once && (isPassing || this.#hasReachedHub))) {
      throw new UnreachableError("upgrade", problem, "retry", response.retryAfterMs);
    }
    throw final(problem + (isPassing ? UNKNOWN : ""));
  }

  #reuse(): Stream | undefined {
    for (const [stream, timer] of [...this.#idle].reverse()) {
      clearTimeout(timer);
      this.#idle.delete(stream);
      stream.socket.ref();
      if (stream.isIdle) return stream;
      stream.close();
    }
    return undefined;
  }

  /** An idle connection does not keep the process alive. */
  #keep(stream: Stream, response: Response): void {
    const isOpen =
      response.isWhole && response.headers.get("connection")?.toLowerCase() !== "close";
    const retire = () => {
      this.#idle.delete(stream);
      stream.close();
    };
    if (isOpen && this.#idle.size < MAX_IDLE_CONNECTIONS) {
      stream.socket.unref();
      this.#idle.set(stream, setTimeout(retire, MAX_IDLE_MS).unref());
    } else {
      retire();
    }
  }
}

function final(message: string): UnreachableError {
  return new UnreachableError("upgrade", message, "rejected");
}
