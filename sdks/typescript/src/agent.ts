import { randomBytes } from "node:crypto";
import { hostname } from "node:os";

import { Backoff } from "./core/backoff.js";
import { Credential } from "./core/credential.js";
import { Ledger } from "./core/ledger.js";
import { Outbox } from "./core/outbox.js";
import { providerFrom } from "./credentials/from-env.js";
import { Keyring } from "./credentials/keyring.js";
import type { CredentialProvider } from "./credentials/provider.js";
import { Dialer } from "./dial/dialer.js";
import { Endpoint } from "./dial/endpoint.js";
import { SettingError, type Stopped, UnflushedError, UnreachableError } from "./errors.js";
import { Registry } from "./handlers/registry.js";
import type { Description, Handler } from "./handlers/types.js";
import { type Abortable, type Env, type Logger, warnTo } from "./options.js";
import type { Receipt } from "./receipt.js";
import { Driver, SHUT_DOWN } from "./runtime/driver.js";
import type { Parts } from "./runtime/reconnector.js";
import { Shared } from "./runtime/shared.js";
import type { State, Stats } from "./state.js";
import { VERSION } from "./version.js";

export interface AgentOptions {
  /** How many handlers run at once; 16 by default. Other commands stay queued at the hub. */
  maxConcurrentCommands?: number;
  /** For events that the hub has not acknowledged; 8 MiB by default. */
  bufferBytes?: number;
  /** What happens to a new event when there is no room for it; `"wait"` by default. */
  whenFull?: "wait" | "drop_oldest";
  /** Only reports events: gets no commands, does not count as online, and displaces nobody. */
  sendOnly?: boolean;
  /** Shown to operators, beside `host`, `os`, `arch` and `sdk`. */
  info?: Readonly<Record<string, string>>;
  /** The ceiling of the random wait before a retry doubles from the first to the second. */
  backoffMs?: readonly [first: number, longest: number];
  /** Hears of outages, refused events and handlers that throw. Without it nothing is printed. */
  logger?: Logger;
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- what a command has without a schema
type Unchecked = any;

/** An agent. Add its commands, and then `connect` or `start` it. */
export class Agent {
  readonly #parts: Parts;
  readonly #shared: Shared;
  readonly #registry: Registry;
  #driver: Driver | undefined;

  /** Checks the settings, and sends nothing yet. */
  constructor(
    hub: Endpoint | string,
    credential: Credential | CredentialProvider,
    options: AgentOptions = {},
  ) {
    const { maxConcurrentCommands = 16, bufferBytes = 8 << 20, whenFull = "wait" } = options;
    if (!Number.isSafeInteger(maxConcurrentCommands) || maxConcurrentCommands < 1) {
      throw new SettingError("maxConcurrentCommands must be a whole number from 1");
    }
    if (!Number.isSafeInteger(bufferBytes))
      throw new SettingError("bufferBytes must be a whole number");
    if (!["wait", "drop_oldest"].includes(whenFull)) {
      throw new SettingError('whenFull must be "wait" or "drop_oldest"');
    }
    const warn = warnTo(options.logger);
    this.#shared = new Shared(warn);
    this.#registry = new Registry(warn);
    this.#parts = {
      shared: this.#shared,
      keyring: new Keyring(providerOf(credential), warn),
      dialer: new Dialer(hub),
      backoff: new Backoff(...(options.backoffMs ?? [1000, 20_000])),
      process: {
        random: randomBytes,
        info: aboutThisProcess(options.info),
        outbox: new Outbox(randomBytes(16), bufferBytes, whenFull === "drop_oldest"),
        ledger: new Ledger(maxConcurrentCommands),
        sendOnly: Boolean(options.sendOnly),
        catalog: undefined,
        instance: randomBytes(16),
        dials: 0,
      },
    };
  }

  /**
   * From `LANYARD_URL`, `LANYARD_TOKEN`, `LANYARD_SECRET` and their relatives, in `env` or else in
   * `process.env`. A `SettingError` names the one that is missing or damaged.
   */
  static fromEnv({ env = process.env, ...options }: AgentOptions & { env?: Env } = {}): Agent {
    const credential = providerFrom(env);
    return new Agent(Endpoint.fromEnv(env), credential, options);
  }

  /** Answers the command `name`. */
  command<Args = Unchecked>(name: string, handler: Handler<Args>): this;
  /** The same, with a description for the catalogue, and a schema for its arguments. */
  command<Args = Unchecked>(name: string, about: Description<Args>, handler: Handler<Args>): this;
  command(
    name: string,
    about: Description<unknown> | Handler<unknown>,
    handler?: Handler<unknown>,
  ): this {
    this.#checkNotStarted();
    if (typeof about === "function") this.#registry.add(name, {}, about);
    else this.#registry.add(name, about, handler);
    return this;
  }

  /** Answers every command that has no handler of its own. Without this, those fail. */
  otherCommands(handler: Handler<unknown>): this {
    this.#checkNotStarted();
    this.#registry.other = handler;
    return this;
  }

  /** Connects in the background, for a program that must come up during an outage. */
  start(): this {
    this.#shared.checkRunning();
    this.#driver ??= new Driver(
      { ...this.#parts, process: { ...this.#parts.process, catalog: this.#registry.catalog() } },
      this.#registry,
    );
    return this;
  }

  /**
   * Starts, and resolves once the agent is online. If that takes over `timeoutMs` (30 seconds), or
   * the signal is aborted, it shuts the agent down and rejects with the reason.
   */
  async connect({ timeoutMs = 30_000, signal }: Abortable & { timeoutMs?: number } = {}) {
    const shared = this.start().#shared;
    try {
      const isDecided = () => shared.state.name === "online" || shared.stopped;
      if (!(await shared.until(isDecided, signal, timeoutMs))) {
        if (shared.state.name === "offline") throw shared.state.why;
        throw new UnreachableError("connection", `not online after ${timeoutMs / 1000}s`);
      }
      shared.checkRunning();
    } catch (error) {
      this.#started().requestShutdown(0);
      throw error;
    }
  }

  /**
   * Queues an event, online or not, and waits only if the buffer is full. The event is sent until
   * the hub has it, and is stored once.
   */
  async emit(name: string, data?: unknown, options?: Abortable): Promise<Receipt> {
    return this.#started().emitter.emit(name, data, options?.signal);
  }

  /** As `emit`, but throws a `BufferFullError` instead of waiting. */
  tryEmit(name: string, data?: unknown): Receipt {
    return this.#started().emitter.tryEmit(name, data);
  }

  /** Resolves once every event so far is stored, refused or dropped. `stats` says which. */
  async flush(options?: Abortable): Promise<void> {
    await this.#driver?.emitter.flush(options?.signal);
  }

  /** The hub's id for this agent, once it has been online. */
  get id(): string | undefined {
    return this.#shared.agentId;
  }

  get state(): State {
    return this.#shared.state;
  }

  get stats(): Stats {
    const { events, counts, lastRefusal } = this.#parts.process.outbox;
    return { pending: events.size, ...counts, lastRefusal };
  }

  /** The present state, and then each change. A slow reader skips to the latest. */
  async *states(options?: Abortable): AsyncGenerator<State, void> {
    for (;;) {
      const seen = this.state;
      yield seen;
      if (seen.name === "stopped") return;
      await this.#shared.until(() => this.state !== seen, options?.signal);
    }
  }

  /** Resolves when the agent stops for good, and says why. An outage never stops it. */
  async stopped(): Promise<Stopped> {
    while (!this.#shared.stopped) await this.#shared.until(() => this.#shared.stopped);
    return this.#shared.stopped;
  }

  /**
   * Takes no more commands, delivers what it can in `graceMs` (10 seconds), and disconnects.
   * Handlers that still run then are aborted. Rejects with an `UnflushedError` if anything is left.
   */
  async shutdown({ graceMs = 10_000 } = {}): Promise<void> {
    if (this.#driver) this.#driver.requestShutdown(graceMs);
    else this.#shared.setState({ name: "stopped", why: SHUT_DOWN });
    await this.stopped();
    const [events, results] = [this.stats.pending, this.#parts.process.ledger.unfinished()];
    if (events || results) throw new UnflushedError(events, results);
  }

  #started(): Driver {
    if (!this.#driver)
      throw new SettingError("the agent has not started; call connect() or start()");
    return this.#driver;
  }

  #checkNotStarted(): void {
    if (this.#driver)
      throw new SettingError("a command cannot be added once the agent has started");
  }
}

function providerOf(credential: Credential | CredentialProvider): CredentialProvider {
  if (credential instanceof Credential) return { load: () => ({ current: credential }) };
  if (typeof (credential as Partial<CredentialProvider> | undefined)?.load !== "function") {
    throw new SettingError("an agent needs a Credential, a CredentialFile or another provider");
  }
  return credential;
}

function aboutThisProcess(info: Readonly<Record<string, unknown>> = {}): Record<string, string> {
  const ours = { sdk: `typescript/${VERSION}`, os: process.platform, arch: process.arch };
  const entries = Object.entries<unknown>({ ...ours, host: hostname(), ...info }).map(
    ([key, value]) => [key.toWellFormed(), String(value).toWellFormed()] as const,
  );
  if (Buffer.byteLength(JSON.stringify(entries)) > 8 << 10) {
    throw new SettingError("info is over 8 KiB in all");
  }
  return Object.fromEntries(entries);
}
