import { randomUUID } from "node:crypto";

import { Credential, check } from "../core/credential.js";
import { unwrap } from "../core/text.js";
import { unpack } from "../core/values.js";
import { Dialer } from "../dial/dialer.js";
import { Endpoint } from "../dial/endpoint.js";
import { SettingError } from "../errors.js";
import { type Abortable, type Env, type Logger, warnTo } from "../options.js";
import { EnvFile } from "../settings/env-file.js";
import { decode, readSetting } from "../settings/text-file.js";
import { variable } from "../settings/variables.js";
import { type Call, Caller, pathOf } from "./caller.js";
import type { Batch, BatchOptions, Command, EventsOptions, Minted } from "./records.js";
import type { MintOptions, Output, SendOptions, StoredEvent } from "./records.js";

const KEY = "LANYARD_API_KEY";
/** In seconds, and within the patience of common proxies. */
const WAIT = 25;

export interface ClientOptions {
  /** The project's slug; `"default"` by default. */
  project?: string;
  /** How long a call is tried again; 30 seconds by default. What waits or follows never gives up. */
  retryForMs?: number;
  /** Hears of each retry. */
  logger?: Logger;
}

interface Page<Item> {
  items: Item[];
  next: string;
  complete?: boolean;
}

/** A backend's way to a project's agents. A call rejects with `RefusedError` or `UnreachableError`. */
export class Client {
  readonly #caller: Caller;
  readonly #project: string;

  constructor(hub: Endpoint | string, apiKey: string | undefined, options: ClientOptions = {}) {
    const { project = "default", retryForMs = 30_000, logger } = options;
    const jwt = /^[\w-]+\.[\w-]+\.[\w-]+$/.exec(unwrap(apiKey ?? ""))?.[0];
    const key = jwt ?? check(KEY, apiKey, "lyk_");
    this.#caller = new Caller(new Dialer(hub), key, retryForMs, warnTo(logger));
    this.#project = pathOf("v1", "projects", project);
  }

  /** From `LANYARD_URL`, `LANYARD_API_KEY` and `LANYARD_PROJECT`. */
  static fromEnv({ env = process.env, ...options }: ClientOptions & { env?: Env } = {}): Client {
    const path = variable(env, `${KEY}_FILE`);
    const file = path ? readSetting(`${KEY}_FILE`, path) : undefined;
    const key = file ? (new EnvFile(file).get(KEY) ?? decode(file)) : variable(env, KEY);
    if (!key) throw new SettingError(`${KEY} is not set; make a key with \`lanyard api-keys add\``);
    const project = variable(env, "LANYARD_PROJECT");
    return new Client(Endpoint.fromEnv(env), key, { project, ...options });
  }

  /** Makes an agent. If the answer is lost this fails, since a secret is shown only once. */
  async mint(name: string, { signal, ...fields }: MintOptions = {}): Promise<Minted> {
    type Answer = Record<"id" | "token" | "hmac_secret", string>;
    const call = { body: { name, ...fields }, once: true, signal };
    const { id, token, hmac_secret } = await this.#json<Answer>("POST", ["agents"], call);
    return { id, name, credential: new Credential(token, hmac_secret) };
  }

  /** Cuts an agent off for good. Only by id is a request whose answer was lost repeated. */
  async revoke(agent: string, { signal }: Abortable = {}): Promise<void> {
    // By then a name may be another agent's.
    await this.#json("DELETE", ["agents", agent], { once: !/^agt_[\da-f]+$/.test(agent), signal });
  }

  /** Queues a command. Dates in `args` are sent in RFC 3339, and bytes in base64. */
  async send(agent: string, name: string, args?: unknown, options?: SendOptions): Promise<Command> {
    const call = sending(name, args, options);
    return exact(await this.#json<Command>("POST", ["agents", agent, "commands"], call), "result");
  }

  /** The command, once it has ended. */
  async wait(id: string, { signal }: Abortable = {}): Promise<Command> {
    for (;;) {
      const call = { query: { wait: WAIT }, signal };
      const command = await this.#json<Command>("GET", ["commands", id], call);
      if (!["held", "queued", "sent"].includes(command.state)) return exact(command, "result");
    }
  }

  /** Sends, and waits. */
  async call(agent: string, name: string, args?: unknown, options?: SendOptions): Promise<Command> {
    return this.wait((await this.send(agent, name, args, options)).id, options);
  }

  async cancel(id: string, { signal }: Abortable = {}): Promise<Command> {
    const command = await this.#json<Command>("POST", ["commands", id, "cancel"], { signal });
    return exact(command, "result");
  }

  /** A command's output from its start, until it is complete. */
  async *output(id: string, { signal }: Abortable = {}): AsyncGenerator<Output, void> {
    for (let page: Page<Output> | undefined; !page?.complete;) {
      const call: Call = { query: { after: page?.next, wait: WAIT }, signal };
      page = await this.#json<Page<Output>>("GET", ["commands", id, "output"], call);
      yield* page.items;
    }
  }

  /** Sends a command to the agents of a `selector` or a list, and gives the batch's id. */
  async sendBatch(name: string, args: unknown, options: BatchOptions): Promise<string> {
    const call = sending(name, args, options);
    return (await this.#json<{ batch: string }>("POST", ["commands"], call)).batch;
  }

  /** The batch now and after each change, until it is no longer running. */
  async *followBatch(id: string, { signal }: Abortable = {}): AsyncGenerator<Batch, void> {
    let seen = await this.#json<Batch>("GET", ["batches", id], { signal });
    yield seen;
    while (seen.state === "running") {
      const call = { query: { version: seen.version, wait: WAIT }, signal };
      const batch = await this.#json<Batch>("GET", ["batches", id], call);
      if (batch.version !== seen.version || batch.state !== seen.state) yield (seen = batch);
    }
  }

  /** The batch's commands that have ended so far, in that order. */
  async *outcomes(id: string, { signal }: Abortable = {}): AsyncGenerator<Command, void> {
    for (let page: Page<Command> | undefined; page?.items.length !== 0;) {
      const call: Call = { query: { after: page?.next }, signal };
      page = await this.#json<Page<Command>>("GET", ["batches", id, "outcomes"], call);
      for (const command of page.items) yield exact(command, "result");
    }
  }

  /** Every event from a place on. It never ends, and skips and repeats nothing across restarts. */
  async *events({ signal, ...filters }: EventsOptions = {}): AsyncGenerator<StoredEvent, void> {
    // The first request does not wait, so that its answer fixes where `tail` starts.
    for (let query = { ...filters, limit: 1000, wait: 0 }; ;) {
      const response = await this.#caller.call("GET", `${this.#project}/events`, { query, signal });
      if (query.after && response.headers.has("lanyard-deleted-through")) {
        this.#caller.warn(`retention has deleted events after the cursor ${query.after}`);
      }
      const page = response.json as unknown as Page<StoredEvent>;
      for (const event of page.items) yield exact(event, "data");
      query = { ...query, after: page.next, wait: WAIT };
    }
  }

  async #json<Answer>(method: string, parts: string[], call: Call): Promise<Answer> {
    return (await this.#caller.call(method, this.#project + pathOf(...parts), call)).json as Answer;
  }
}

function sending(name: string, args: unknown, options: SendOptions = {}): Call {
  const { signal, idempotency_key: key = randomUUID(), ...fields } = options;
  return { body: { name, args, ...fields }, key, signal };
}

/** With the dates and bytes that JSON cannot hold, in their place. */
function exact<Item extends object>(item: Item, key: keyof Item & string): Item {
  const { [`${key}_base64`]: bytes, [`${key}_preview`]: preview } = item as Record<string, unknown>;
  if (typeof bytes !== "string") return item;
  try {
    return { ...item, [key]: unpack(Buffer.from(bytes, "base64")) };
  } catch {
    return { ...item, [key]: preview };
  }
}
