// The agent's state, and those who wait for something to become true of it.

import { type Stopped, StoppedError } from "../errors.js";
import type { State } from "../state.js";
import { LONGEST_TIMER_MS, limited } from "../waiting.js";

interface Waiter {
  holds(): unknown;
  resolve(held: boolean): void;
}

export class Shared {
  state: State = { name: "connecting" };
  agentId: string | undefined;
  /** Looks at all that has changed. */
  step: () => void = () => undefined;
  readonly #waiters = new Set<Waiter>();
  #isWoken = false;

  constructor(readonly warn: (message: string) => void) {}

  get stopped(): Stopped | undefined {
    return this.state.name === "stopped" ? this.state.why : undefined;
  }

  checkRunning(): void {
    if (this.stopped) throw new StoppedError(this.stopped);
  }

  /** Takes a step soon. What is emitted until then shares a frame. */
  wake(): void {
    if (this.#isWoken) return;
    this.#isWoken = true;
    setImmediate(() => {
      this.#isWoken = false;
      this.step();
    });
  }

  setState(state: State): void {
    this.state = state;
    this.notify();
  }

  notify(): void {
    for (const waiter of this.#waiters) {
      if (waiter.holds() && this.#waiters.delete(waiter)) waiter.resolve(true);
    }
  }

  /** Resolves once the condition has held, or to false if the time runs out first. */
  async until(holds: () => unknown, signal?: AbortSignal, timeoutMs = Infinity): Promise<boolean> {
    signal?.throwIfAborted();
    if (holds()) return true;
    const waiter: Waiter = { holds, resolve: () => undefined };
    const held = new Promise<boolean>((resolve) => (waiter.resolve = resolve));
    const isTimed = timeoutMs <= LONGEST_TIMER_MS;
    const timer = isTimed
      ? setTimeout(() => waiter.resolve(false), Math.max(timeoutMs, 0))
      : undefined;
    this.#waiters.add(waiter);
    try {
      return await limited(held, signal);
    } finally {
      clearTimeout(timer);
      this.#waiters.delete(waiter);
    }
  }
}
