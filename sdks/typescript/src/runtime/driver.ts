// Keeps the agent connected until there is a reason to stop, and then winds it up.

import { GRACE_MS } from "../core/ledger.js";
import type { Process } from "../core/process.js";
import { type Stopped, messageOf } from "../errors.js";
import type { Registry } from "../handlers/registry.js";
import { LONGEST_TIMER_MS } from "../waiting.js";
import { Emitter } from "./emitter.js";
import { type Parts, Reconnector } from "./reconnector.js";
import { Runner } from "./runner.js";
import type { Shared } from "./shared.js";

/** How long a shutdown waits for the hub to say that it has sent its last command. */
const LAST_COMMAND_MS = 3000;
/** And for the hub to hear of the commands that it cut short. */
const LAST_WORDS_MS = 1000;

export const SHUT_DOWN: Stopped = { reason: "shut_down", message: "this agent was shut down" };

export class Driver {
  readonly process: Process;
  readonly emitter: Emitter;
  readonly #shared: Shared;
  readonly #runner: Runner;
  readonly #reconnector: Reconnector;
  readonly #ending = new AbortController();
  #timer: { at: number; handle: NodeJS.Timeout } | undefined;
  #shutdownEnds = Infinity;

  constructor(parts: Parts, registry: Registry) {
    this.process = parts.process;
    this.#shared = parts.shared;
    this.emitter = new Emitter(parts.shared, parts.process.outbox);
    this.#runner = new Runner(parts.shared, parts.process.ledger, registry);
    this.#reconnector = new Reconnector(parts, this.#ending.signal);
    parts.shared.step = () => this.#step();
    void this.#run();
  }

  /** The first deadline stands. */
  requestShutdown(graceMs: number): void {
    if (!this.process.ledger.draining) this.#shutdownEnds = performance.now() + graceMs;
    this.process.ledger.draining = true;
    this.#shared.wake();
  }

  #step(): void {
    if (this.#shared.stopped) return;
    const [now, { ledger }] = [performance.now(), this.process];
    ledger.advance(now);
    const sending = this.#reconnector.link?.pump(now) ?? Infinity;
    const deadline = Math.min(sending, ledger.deadline());
    this.emitter.admit();
    this.#runner.obey();
    this.#shared.notify();
    // Traffic mostly postpones the deadline, so the timer is rarely set again.
    if (deadline >= (this.#timer?.at ?? Infinity)) return;
    clearTimeout(this.#timer?.handle);
    const onTime = () => {
      this.#timer = undefined;
      // What has arrived while the event loop was blocked is read first.
      this.#shared.wake();
    };
    const waitMs = Math.min(Math.max(Math.ceil(deadline - now), 0), LONGEST_TIMER_MS);
    this.#timer = { at: deadline, handle: setTimeout(onTime, waitMs) };
  }

  async #run(): Promise<void> {
    // Only a provider that has never given a credential makes it fail before the end.
    const staying = this.#reconnector
      .stayConnected()
      .catch((error: unknown): Stopped => ({ reason: "rejected", message: messageOf(error) }));
    const why = await Promise.race([staying, this.#drain().then(() => SHUT_DOWN)]);
    this.#ending.abort();
    await staying;
    await this.#reconnector.disconnect("the agent is shutting down");
    // The host may exit as soon as it hears of the stop, and handlers have clean-up to do.
    await this.#stopHandlers();
    clearTimeout(this.#timer?.handle);
    this.#shared.setState({ name: "stopped", why });
    this.emitter.admit();
    for (const event of this.process.outbox.events.values()) event.onEnd?.();
    this.#shared.notify();
  }

  async #stopHandlers(): Promise<void> {
    const { ledger } = this.process;
    ledger.stopAll(performance.now());
    this.#step();
    await this.#shared.until(() => !ledger.running.size, undefined, 2 * GRACE_MS);
  }

  /** Resolves once a shutdown is asked for, and nothing is left to deliver or time is up. */
  async #drain(): Promise<void> {
    const { ledger, outbox } = this.process;
    const until = (holds: () => unknown, timeoutMs?: number) =>
      this.#shared.until(holds, this.#ending.signal, timeoutMs);
    const graceLeft = () => this.#shutdownEnds - performance.now();
    const isReported = () => !ledger.unfinished() && ledger.outputs.isAcknowledged();

    await until(() => ledger.draining);
    await until(() => !ledger.expectsMore, Math.min(LAST_COMMAND_MS, graceLeft()));
    const isDelivered = await until(() => isReported() && !outbox.events.size, graceLeft());
    if (isDelivered && (graceLeft() > 0 || !ledger.expectsMore)) return;
    // However short the grace was, a command that is on its way here is given back. Left
    // unanswered, it would end as interrupted without having run.
    const wasRunning = ledger.running.size > 0;
    await this.#stopHandlers();
    const owesNews = () => (wasRunning || ledger.isGivingBack()) && !isReported();
    await until(() => !ledger.expectsMore && !owesNews(), LAST_WORDS_MS);
  }
}
