// Requests to the hub that served this page, under whatever path prefix it has.

import { parseExact } from "./json.js";

/** @import { Me, Page } from "./types.js" */
/** @typedef {Record<string, string | number | boolean | null | undefined>} Query */
/** @typedef {{query?: Query, body?: unknown, signal?: AbortSignal, exact?: boolean, idempotencyKey?: string}} Options */

/** With a trailing slash. */
export const HUB = new URL("../..", import.meta.url).href;

/** Longer than any wait that the console asks for. */
const TIMEOUT_MS = 45_000;

/** A refusal, with a message that is fit to show. */
export class Problem extends Error {
  /**
   * @param {number} status 0 if there was no answer.
   * @param {string} message
   * @param {string} [code] The hub's, if it was the hub that refused.
   */
  constructor(status, message, code) {
    super(message);
    this.status = status;
    this.code = code;
  }

  /** Whether the same request may well succeed later. */
  get isPassing() {
    return this.status === 0 || this.status === 429 || this.status >= 500;
  }
}

/** @type {{user: string, csrfToken: string, onEnded: () => void} | null} */
let login = null;

/** @param {typeof login} current */
export function useLogin(current) {
  login = current;
}

/**
 * @template T
 * @param {string} method
 * @param {string} path Below `/v1/`.
 * @param {Options} [options] `exact` keeps integers that a double cannot hold.
 * @returns {Promise<T>}
 */
export async function request(method, path, options = {}) {
  const { query, body, signal, exact, idempotencyKey } = options;
  const sentWith = login;
  const headers = new Headers();
  if (body !== undefined) headers.set("Content-Type", "application/json");
  if (sentWith) headers.set("X-CSRF-Token", sentWith.csrfToken);
  if (idempotencyKey) headers.set("Idempotency-Key", idempotencyKey);
  const timeout = AbortSignal.timeout(TIMEOUT_MS);

  let response, text;
  try {
    response = await fetch(`${HUB}v1/${path}${queryString(query)}`, {
      method,
      headers,
      body: JSON.stringify(body),
      signal: signal ? AbortSignal.any([signal, timeout]) : timeout,
    });
    text = await response.text();
  } catch {
    signal?.throwIfAborted();
    throw new Problem(0, "The hub does not answer.");
  }
  if (response.ok) return (exact ? parseExact : JSON.parse)(text || "null");

  if (response.headers.get("Content-Type") !== "application/problem+json") {
    throw new Problem(response.status, `The hub cannot be reached: HTTP ${response.status}.`);
  }
  const { detail, code } = JSON.parse(text);
  const hasEnded = response.status === 401 || code === "second_factor_required";
  if (hasEnded && sentWith === login) sentWith?.onEnded();
  if (response.status === 403 && method !== "GET" && sentWith) {
    // A login in another tab replaces the cookie, and with it the CSRF token.
    /** @type {Me} */
    const me = await get("me");
    if (me.user.id !== sentWith.user) {
      sentWith.onEnded();
      throw new Problem(403, "Somebody else has logged in in this browser.");
    }
    if (me.csrf_token !== headers.get("X-CSRF-Token")) {
      sentWith.csrfToken = me.csrf_token;
      return request(method, path, options);
    }
  }
  throw new Problem(response.status, detail, code);
}

/** @type {<T>(path: string, options?: Options) => Promise<T>} */
export const get = (path, options) => request("GET", path, options);

/** @type {<T>(path: string, body?: unknown) => Promise<T>} */
export const post = (path, body) => request("POST", path, { body });

/** @type {<T>(path: string, body: unknown) => Promise<T>} */
export const patch = (path, body) => request("PATCH", path, { body });

/** @type {(path: string) => Promise<void>} */
export const remove = (path) => request("DELETE", path);

/**
 * Every item of a list.
 * @template T
 * @param {string} path
 */
export async function getAll(path) {
  /** @type {T[]} */
  const items = [];
  /** @type {string | null} */
  let after = null;
  do {
    /** @type {Page<T>} */
    const page = await get(path, { query: { after, limit: 1000 } });
    items.push(...page.items);
    after = page.next;
  } while (after);
  return items;
}

/**
 * With its `?`. Empty values are left out.
 * @param {Query} [query]
 */
export function queryString(query = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  const text = new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
  return text && `?${text}`;
}

/** Make one for each form: sending it again after a lost answer must not run a command twice. */
export function newIdempotencyKey() {
  return crypto.getRandomValues(new Uint32Array(4)).join("-");
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}
