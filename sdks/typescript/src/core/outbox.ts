// Events from `emit` until they are settled: stored, refused or dropped.

import { DroppedError, RefusedError, TooLargeError } from "../errors.js";
import { crc32 } from "./crc32.js";
import { DEFAULT_PAYLOAD_LIMIT, type Fields } from "./frames.js";

/** About what the engine needs to hold an event, beside its name and data. */
const MEMORY_OVERHEAD = 256;
/** The most that a frame needs for one. */
const WIRE_OVERHEAD = 17;
/** Beyond this, sending waits for acks. It bounds what a hub that pushes back has to buffer. */
const WINDOW_BYTES = 256 << 10;
const BATCH_BYTES = 64 << 10;

export class Event {
  readonly size: number;
  settled = false;
  /** Why it is not stored. A refusal counts only once an ack has covered it. */
  loss: Error | undefined;
  /** Called when it is settled, or abandoned. */
  onEnd: (() => void) | undefined;

  constructor(readonly item: readonly [name: string, timeMs: number, data: Uint8Array]) {
    this.size = Buffer.byteLength(item[0]) + item[2].length;
  }

  check(): number {
    const [name, timeMs, data] = this.item;
    const time = Buffer.alloc(8);
    time.writeBigUInt64BE(BigInt(timeMs));
    return crc32(Buffer.concat([time, Buffer.from(name), data]));
  }
}

export class Outbox {
  /** Events are numbered from 1. All before `oldest` are settled. */
  oldest = 1;
  nextNumber = 1;
  readonly events = new Map<number, Event>();
  readonly counts = { acknowledged: 0, refused: 0, dropped: 0 };
  lastRefusal: RefusedError | undefined;
  readonly #capacity: number;
  readonly #dropped: DroppedError | undefined;
  #room: number;
  #maxPayload = DEFAULT_PAYLOAD_LIMIT;
  // On the present connection.
  #sentThrough = 0;
  #bytesInFlight = 0;

  constructor(
    public stream: Uint8Array,
    capacity: number,
    dropOldest: boolean,
  ) {
    this.#capacity = this.#room = capacity;
    if (dropOldest) this.#dropped = new DroppedError("the event made room for newer ones");
  }

  /** False if the caller has to wait for room. */
  push(event: Event): boolean {
    const limit = Math.min(this.#maxPayload, this.#capacity - MEMORY_OVERHEAD);
    if (event.size > limit) {
      throw new TooLargeError(`the event takes ${event.size} bytes, and at most ${limit} fit`);
    }
    while (event.size + MEMORY_OVERHEAD > this.#room) {
      if (!this.#dropped) return false;
      this.#settle(this.oldest, this.#dropped);
    }
    this.#room -= event.size + MEMORY_OVERHEAD;
    this.events.set(this.nextNumber++, event);
    return true;
  }

  /**
   * Whether the hub's event `number` can have come from here. Only a proof says no, since a wrong
   * no has events stored twice.
   */
  hasMade(number: number, check: number | undefined): boolean {
    const event = this.events.get(number);
    return number < this.nextNumber && (!event || check === undefined || check === event.check());
  }

  /** For a new connection, which gets every event again and has its own limit. */
  rewind(maxPayload: number): void {
    this.#maxPayload = maxPayload;
    this.#sentThrough = this.#bytesInFlight = 0;
    for (const [number, event] of this.events) {
      event.loss = undefined;
      if (event.size > maxPayload) {
        this.#settle(number, new RefusedError("too_large", `at most ${maxPayload} bytes fit`));
      }
    }
  }

  /** The body of the next `events` frame. */
  nextBatch(): Fields | undefined {
    let first = Math.max(this.#sentThrough + 1, this.oldest);
    while (first < this.nextNumber && !this.events.has(first)) first++;
    if (first === this.nextNumber || this.#bytesInFlight >= WINDOW_BYTES) return undefined;
    const [items, most] = [[] as Event["item"][], Math.min(BATCH_BYTES, this.#maxPayload)];
    let size = 0;
    for (let event; (event = this.events.get(first + items.length));) {
      if (items.length && size + event.size + WIRE_OVERHEAD > most) break;
      size += event.size + WIRE_OVERHEAD;
      items.push(event.item);
    }
    this.#sentThrough = first + items.length - 1;
    this.#bytesInFlight += size;
    return { stream: this.stream, first, items };
  }

  refuse(first: number, last: number, why: RefusedError): void {
    const end = Math.min(last, this.#sentThrough);
    for (let number = Math.max(first, this.oldest); number <= end; number++) {
      const event = this.events.get(number);
      if (event) event.loss = why;
    }
  }

  acknowledge(through: number): void {
    while (this.oldest <= Math.min(through, this.#sentThrough)) this.#settle(this.oldest);
  }

  #settle(number: number, loss?: Error): void {
    const event = this.events.get(number) as Event;
    this.events.delete(number);
    event.settled = true;
    event.loss = loss ?? event.loss;
    this.#room += event.size + MEMORY_OVERHEAD;
    if (number <= this.#sentThrough) this.#bytesInFlight -= event.size + WIRE_OVERHEAD;
    while (this.oldest < this.nextNumber && !this.events.has(this.oldest)) this.oldest++;
    if (event.loss instanceof RefusedError) {
      this.counts.refused++;
      this.lastRefusal = event.loss;
    } else {
      this.counts[event.loss ? "dropped" : "acknowledged"]++;
    }
    event.onEnd?.();
  }
}
