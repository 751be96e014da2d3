// From an enrolment token to a saved credential.

import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";

import { Backoff } from "./core/backoff.js";
import { crc32Hex } from "./core/crc32.js";
import { Credential, check } from "./core/credential.js";
import { CredentialFile } from "./credentials/file.js";
import {
  PENDING_KEY,
  asVariables,
  hasCredential,
  readLines,
  updateLines,
} from "./credentials/lines.js";
import { Dialer } from "./dial/dialer.js";
import { Endpoint } from "./dial/endpoint.js";
import type { Request } from "./dial/http.js";
import { RefusedError, UnreachableError } from "./errors.js";
import type { Abortable } from "./options.js";
import { chance } from "./waiting.js";

const ATTEMPTS = 4;
const TOKEN = "LANYARD_ENROLLMENT_TOKEN";

export interface EnrollOptions extends Abortable {
  /** By default, what `LANYARD_URL` and its relatives say. */
  hub?: Endpoint | string;
  /** `LANYARD_ENROLLMENT_TOKEN` by default. */
  token?: string;
  /** The host's name by default. */
  name?: string;
}

/**
 * Trades an enrolment token for a credential of this machine's own, and saves it at `path`. It is
 * safe to call at every start: it does nothing when the file has a credential, and after a crash or
 * a lost reply it gets the same agent again.
 */
export async function enroll(path: string, options: EnrollOptions = {}): Promise<CredentialFile> {
  const file = new CredentialFile(path);
  const lines = readLines(file.path, { mayBeMissing: true });
  if (hasCredential(lines)) {
    // A damaged credential may be repairable, so it is an error and is never overwritten.
    file.load();
    return file;
  }
  const { name = hostname(), signal } = options;
  const token = check(TOKEN, options.token ?? process.env[TOKEN], "lye_");
  const dialer = new Dialer(options.hub ?? Endpoint.fromEnv());
  const saved = /^[\da-f]+$/.exec(lines.get(PENDING_KEY) ?? "")?.[0];
  const key = saved ?? randomBytes(32).toString("hex");
  // This also proves, before a use is spent, that the credential can be saved.
  await updateLines(file.path, { [PENDING_KEY]: key });

  const headers = {
    "Content-Type": "application/json",
    // Another name is another request, as when an image with a pending key is cloned.
    "Idempotency-Key": `${key}-${crc32Hex(name)}`,
  };
  const body = JSON.stringify({ name });
  const current = await persist(
    dialer,
    { method: "POST", path: "/v1/enroll", headers, body, signal },
    token,
  );
  const variables = { ...dialer.route.variables, ...asVariables({ current }) };
  await updateLines(file.path, { ...variables, [PENDING_KEY]: undefined });
  return file;
}

async function persist(dialer: Dialer, request: Request, token: string): Promise<Credential> {
  const backoff = new Backoff(1000, 10_000);
  for (let attempt = 1; ; attempt++) {
    try {
      return await ask(dialer, request, token);
    } catch (error) {
      if (!(error instanceof UnreachableError) || attempt === ATTEMPTS) throw error;
      await sleep(backoff.after(error, chance()), undefined, { signal: request.signal });
    }
  }
}

async function ask(dialer: Dialer, request: Request, token: string): Promise<Credential> {
  const [stream, response] = await dialer.exchange(request, token);
  stream.close();
  const { status, code, json } = response;
  if (status < 300 && typeof json?.token === "string" && typeof json.hmac_secret === "string") {
    return new Credential(json.token, json.hmac_secret);
  }
  if (code && status < 429) throw new RefusedError(code, response.detail);
  const problem = status === 201 ? "the hub's answer was cut short" : response.explain();
  throw new UnreachableError("upgrade", problem, "retry", response.retryAfterMs);
}
