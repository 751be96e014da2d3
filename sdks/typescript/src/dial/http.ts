// As much HTTP/1.1 as a tunnel, an upgrade and the hub's JSON need. `node:http` would do on Node,
// but on Bun it cannot be handed a socket that has come through a proxy.

import { printable } from "../core/text.js";
import { parseJson } from "./json.js";
import type { Stream } from "./stream.js";

const MAX_HEAD_LINES = 120;

export type Headers = Readonly<Record<string, string | undefined>>;

export interface Request {
  readonly method: string;
  /** Below the hub's prefix. */
  readonly path: string;
  readonly headers: Headers;
  readonly body?: string;
  /** How long the hub may hold it before it answers. */
  readonly waitsMs?: number;
  readonly maxAnswerBytes?: number;
  readonly signal?: AbortSignal;
}

export class Response {
  /** By names in lower case. */
  readonly headers = new Map<string, string>();
  /** Only if the body is a whole JSON object. */
  json: Record<string, unknown> | undefined;
  isWhole = true;

  constructor(readonly status: number) {}

  /** The hub's error code. A proxy's own refusal has none. */
  get code(): string | undefined {
    const code = this.json?.code;
    return this.status >= 400 && typeof code === "string" ? printable(code) : undefined;
  }

  get detail(): string {
    const detail = this.json?.detail;
    return typeof detail === "string" ? printable(detail) : "";
  }

  get retryAfterMs(): number {
    const seconds = this.headers.get("retry-after") ?? "";
    return /^\d+$/.test(seconds) ? Number(seconds) * 1000 : 0;
  }

  /** What an unwanted answer most likely means, and what to change. */
  explain(): string {
    const { status, code } = this;
    if (code && code !== "unauthenticated" && status !== 404) {
      return `the hub answered ${status} ${code}: ${this.detail}`;
    }
    return `HTTP ${status}: ${this.#advice()}`;
  }

  #advice(): string {
    const { status } = this;
    if (status === 404) return "there is no hub at this path; check the path prefix in LANYARD_URL";
    if (this.code) {
      return "the token did not reach the hub; have the proxy pass Authorization or X-Api-Key";
    }
    if (status < 300) {
      const advice = "check LANYARD_URL, and exempt /v1/ from any login";
      return `a page came instead of the hub's answer, perhaps a login page; ${advice}`;
    }
    if (status < 400) {
      // The query of a login page's address can hold a session.
      const place = printable(this.headers.get("location")?.replace(/[?#].*/, "") ?? "nowhere");
      const advice = "if that is a login page, exempt /v1/ from the login";
      return `redirected to ${place}; put the final address in LANYARD_URL or, ${advice}`;
    }
    if ([401, 403, 407].includes(status)) {
      return "something in front of the hub refused the request; exempt /v1/ from its login";
    }
    if ([502, 503, 504].includes(status)) {
      return "the proxy in front of the hub cannot reach it; check the hub";
    }
    return "not from a hub; check the scheme and port in LANYARD_URL, and any proxy";
  }
}

export function encodeRequest(method: string, target: string, headers: Headers, body = ""): Buffer {
  const length = method === "POST" ? String(Buffer.byteLength(body)) : undefined;
  const lines = Object.entries({ ...headers, "Content-Length": length }).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}: ${value}`,
  );
  return Buffer.from([`${method} ${target} HTTP/1.1`, ...lines, "", body].join("\r\n"));
}

export async function readHead(stream: Stream): Promise<Response> {
  let response: Response | undefined;
  for (let count = 0; count < MAX_HEAD_LINES; count++) {
    const line = await stream.readLine();
    if (!response) {
      const status = /^HTTP\/1\.[01] (\d{3})/.exec(line)?.[1];
      if (!status) throw new Error("the answer is not HTTP");
      response = new Response(Number(status));
    } else if (line) {
      const colon = line.indexOf(":");
      response.headers.set(line.slice(0, colon).toLowerCase(), line.slice(colon + 1).trim());
    } else if (response.status >= 200 || response.status === 101) {
      return response;
    } else {
      response = undefined;
    }
  }
  throw new Error("the answer has too many headers");
}

export async function readResponse(stream: Stream, maxBytes = 64 << 10): Promise<Response> {
  const response = await readHead(stream);
  if (response.status === 101 || response.status === 204) return response;
  response.isWhole = false;
  try {
    const body = await readBody(stream, response.headers, maxBytes);
    response.isWhole = true;
    const json = parseJson(body.toString());
    if (json instanceof Object) response.json = json as Record<string, unknown>;
  } catch {
    // The status alone says enough about a page, or about an endless or broken answer.
  }
  return response;
}

async function readBody(stream: Stream, headers: Response["headers"], maxBytes: number) {
  const chunks: Buffer[] = [];
  let total = 0;
  /** False if the stream ends first. */
  const readMore = async (length: number) => {
    const end = total + length;
    if (!(length >= 0 && end <= maxBytes)) throw new Error("the answer is too long");
    while (total < end) {
      const chunk = await stream.read(end - total);
      if (!chunk.length) return false;
      chunks.push(chunk);
      total += chunk.length;
    }
    return true;
  };
  if (headers.has("transfer-encoding")) {
    for (let length; length !== 0; await stream.readLine()) {
      length = parseInt(await stream.readLine(), 16);
      await readMore(length);
    }
  } else if (!headers.has("content-length")) {
    await readMore(maxBytes);
  } else if (!(await readMore(Number(headers.get("content-length"))))) {
    throw new Error("the answer is cut short");
  }
  return Buffer.concat(chunks);
}
