// Events on their way into the outbox, in the order in which they were emitted.

import { setImmediate } from "node:timers/promises";

import { Event, type Outbox } from "../core/outbox.js";
import { isValidName } from "../core/text.js";
import { pack } from "../core/values.js";
import { BufferFullError, InvalidEventError, messageOf } from "../errors.js";
import type { Abortable } from "../options.js";
import type { Receipt } from "../receipt.js";
import { limited } from "../waiting.js";
import type { Shared } from "./shared.js";

const EVENTS_PER_TURN = 256;

export class Emitter {
  /** The calls of `emit` that wait for room, each with how to answer it. */
  readonly waiting = new Map<Event, { resolve(): void; reject(error: unknown): void }>();
  readonly #shared: Shared;
  readonly #outbox: Outbox;

  constructor(shared: Shared, outbox: Outbox) {
    this.#shared = shared;
    this.#outbox = outbox;
  }

  tryEmit(name: string, data: unknown): Receipt {
    const event = newEvent(name, data);
    if (this.waiting.size || !this.#push(event)) {
      throw new BufferFullError("the buffer of unacknowledged events is full");
    }
    return new EventReceipt(this.#shared, event);
  }

  async emit(name: string, data: unknown, signal: AbortSignal | undefined): Promise<Receipt> {
    signal?.throwIfAborted();
    const event = newEvent(name, data);
    if (this.waiting.size || !this.#push(event)) {
      const abandon = () => this.waiting.get(event)?.reject(signal?.reason);
      signal?.addEventListener("abort", abandon);
      await new Promise<void>((resolve, reject) => {
        this.waiting.set(event, { resolve, reject });
      }).finally(() => {
        signal?.removeEventListener("abort", abandon);
        if (this.waiting.delete(event)) this.#shared.wake();
      });
    } else if (this.#outbox.nextNumber % EVENTS_PER_TURN === 0) {
      // A loop that never finds the buffer full must still let the connection run.
      await setImmediate();
    }
    return new EventReceipt(this.#shared, event);
  }

  /** Lets in those that there is room for. Once the agent has stopped, it turns all away. */
  admit(): void {
    for (const [event, caller] of this.waiting) {
      try {
        if (!this.#push(event)) return;
        caller.resolve();
      } catch (error) {
        caller.reject(error);
      }
      this.waiting.delete(event);
    }
  }

  async flush(signal: AbortSignal | undefined): Promise<void> {
    const [shared, outbox, ahead] = [this.#shared, this.#outbox, [...this.waiting.keys()]];
    if (ahead.length)
      await shared.until(() => !ahead.findLast((it) => this.waiting.has(it)), signal);
    const goal = outbox.nextNumber;
    await shared.until(() => outbox.oldest >= goal || shared.stopped, signal);
    if (outbox.oldest < goal) shared.checkRunning();
  }

  #push(event: Event): boolean {
    this.#shared.checkRunning();
    const isQueued = this.#outbox.push(event);
    if (isQueued) this.#shared.wake();
    return isQueued;
  }
}

function newEvent(name: string, data: unknown): Event {
  if (!isValidName(name)) {
    throw new InvalidEventError(
      "an event's name must have 1 to 255 bytes and no control characters",
    );
  }
  try {
    return new Event([name, Math.max(Date.now(), 0), pack(data)]);
  } catch (error) {
    throw new InvalidEventError(`cannot encode the event: ${messageOf(error)}`);
  }
}

/** It makes no promise until it is asked, so a receipt that is ignored never rejects unhandled. */
class EventReceipt implements Receipt {
  readonly #shared: Shared;
  readonly #event: Event;
  #ended: Promise<void> | undefined;

  constructor(shared: Shared, event: Event) {
    this.#shared = shared;
    this.#event = event;
  }

  async acknowledged({ signal }: Abortable = {}): Promise<void> {
    const event = this.#event;
    if (!event.settled && !this.#shared.stopped) {
      this.#ended ??= new Promise((resolve) => (event.onEnd = resolve));
      await limited(this.#ended, signal);
    }
    if (!event.settled) this.#shared.checkRunning();
    if (event.loss) throw event.loss;
  }
}
