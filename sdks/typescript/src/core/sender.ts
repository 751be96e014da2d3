// What a connection sends, and in which order.

import { encode } from "@msgpack/msgpack";

import { Close, DEFAULT_PAYLOAD_LIMIT, Direction, KINDS } from "./frames.js";
import type { Fields, Kind } from "./frames.js";
import type { Process } from "./process.js";

/** No more is signed at a time, so a result never waits behind many events. */
const TURN_BYTES = 32 << 10;
/** A command that ends within this long costs the hub no write for its start. */
const START_DELAY_MS = 5;

export class Sender {
  /** Signed, for the caller to take out and write in this order. */
  readonly frames: Buffer[] = [];
  /** Heartbeats that wait for room. */
  readonly owed = new Set<"ping" | "pong">();
  closeCode: number = Close.normal;
  knowsSlots = false;
  readonly #process: Process;
  #direction: Direction | undefined;
  #maxPayload = DEFAULT_PAYLOAD_LIMIT;
  #knowsOutput = false;
  /** What the hub has been told; undefined if it is to be told no more. */
  #slots: unknown;
  #room = 0;

  constructor(process: Process) {
    this.#process = process;
  }

  hello(hello: Fields, key: Uint8Array, laterKey: Uint8Array): void {
    [this.#direction, this.#slots] = [new Direction(key, 0), hello.slots];
    this.send("hello", hello);
    this.#direction = new Direction(laterKey, 1);
  }

  /** The hub has sent its `welcome`, and gets again whatever it has not acknowledged. */
  begin(maxPayload: number, knowsSlots: boolean, knowsOutput: boolean): void {
    const { outbox, ledger } = this.#process;
    if (!knowsSlots) this.#slots = undefined;
    this.knowsSlots = this.#slots !== undefined;
    [this.#maxPayload, this.#knowsOutput] = [maxPayload, knowsOutput];
    outbox.rewind(maxPayload);
    ledger.rewind(maxPayload, this.knowsSlots);
    ledger.outputs.rewind(knowsOutput);
  }

  send(kind: Kind, fields: Fields): void {
    if (!this.#direction) return;
    const body = encode(fields, { ignoreUndefined: true });
    const frame = this.#direction.seal(KINDS.indexOf(kind) + 1, body);
    this.frames.push(frame);
    this.#room -= frame.length;
  }

  bye(code: number, reason: string): void {
    this.closeCode = code;
    this.send("bye", { code, reason });
  }

  /**
   * A command's start goes before its handler's events, and its result after them unless they have
   * to wait. Output goes last.
   */
  sendWaiting(now: number): void {
    const { outbox, ledger } = this.#process;
    this.#room = TURN_BYTES;
    for (const kind of this.owed) this.send(kind, {});
    this.owed.clear();
    this.#sendSlots();
    if (this.#startsDue() <= now) this.#sendStarts();
    for (let batch; this.#room > 0 && (batch = outbox.nextBatch());) {
      this.#sendStarts();
      this.send("events", batch);
    }
    this.#sendReports();
    for (let update; this.#room > 0 && (update = ledger.outputs.take(this.#maxPayload, now));) {
      this.#sendStarts();
      this.send(...update);
    }
  }

  deadline(): number {
    return Math.min(this.#startsDue(), this.#process.ledger.outputs.deadline());
  }

  #startsDue(): number {
    const [oldest = Infinity] = this.#process.ledger.starts.values();
    return oldest + START_DELAY_MS;
  }

  #sendSlots(): void {
    const { ledger } = this.#process;
    if (this.#slots === undefined) return;
    if (ledger.draining) {
      this.#slots = undefined;
      this.send("drain", {});
    } else if (this.#slots !== ledger.slots()) {
      this.#slots = ledger.slots();
      this.send("slots", { slots: this.#slots });
    }
  }

  #sendStarts(): void {
    const { starts } = this.#process.ledger;
    if (this.knowsSlots) for (const id of starts.keys()) this.send("started", { id });
    starts.clear();
  }

  #sendReports(): void {
    const { ledger } = this.#process;
    for (const report of ledger.reports.values()) {
      if (report.sent) continue;
      report.sent = true;
      if (report.progress && this.#knowsOutput) this.send("progress", report.progress);
      const output = this.#knowsOutput ? report.outputBytes : undefined;
      if (report.answer) this.send("result", { ...ledger.result(report, report.answer), output });
      else this.send("not_started", { id: report.id });
      if (this.#room <= 0) return;
    }
  }
}
