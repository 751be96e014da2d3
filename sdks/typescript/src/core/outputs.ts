// Whose output or progress is sent next, and when.

import type { Fields, Kind } from "./frames.js";
import { Transcript } from "./transcript.js";

/** What a command writes within this long shares a frame. */
const GATHER_MS = 25;
const PROGRESS_INTERVAL_MS = 100;
const WINDOW_BYTES = 128 << 10;
/** The least that a frame takes of the window, which so bounds their number too. */
const MIN_FRAME_COST = 256;
// For all commands that have ended. The slots bound those that run.
const MAX_ENDED_BYTES = 16 << 20;
const MAX_ENDED = 1024;

class Entry {
  readonly transcript = new Transcript();
  outputDue = Infinity;
  progress: Fields | undefined;
  progressDue = Infinity;
  progressSent = -Infinity;
  /** When it last sent, counted in frames. */
  turn = 0;

  constructor(readonly id: string) {}

  due(room: number): number {
    return Math.min(this.progressDue, room >= MIN_FRAME_COST ? this.outputDue : Infinity);
  }
}

export class Outputs {
  /** Only the commands that have written or reported something. */
  readonly #entries = new Map<string, Entry>();
  /** The memory that each of them held when it ended, oldest first. */
  readonly #ended = new Map<Entry, number>();
  /** This connection's unacknowledged frames. */
  #inFlight: { id: string; end: number; cost: number }[] = [];
  /** Whether the hub that was last connected has the addition `output`. */
  #wanted = false;
  #turns = 0;

  write(id: string, stderr: boolean, data: Uint8Array, now: number): void {
    const entry = this.#entry(id);
    if (this.#wanted && data.length) {
      entry.transcript.write(stderr, data);
      entry.outputDue = Math.min(entry.outputDue, now + GATHER_MS);
    } else {
      entry.transcript.written += data.length;
    }
  }

  report(id: string, progress: Fields): void {
    const entry = this.#entry(id);
    entry.progress = { id, ...progress };
    if (this.#wanted) entry.progressDue = entry.progressSent + PROGRESS_INTERVAL_MS;
  }

  /** Gives what goes with the result: how much the command wrote, and its last progress. */
  end(id: string): { outputBytes?: number; progress?: Fields } {
    const entry = this.#entries.get(id);
    if (!entry) return {};
    const ending = { outputBytes: entry.transcript.written || undefined, progress: entry.progress };
    entry.progress = undefined;
    entry.progressDue = Infinity;
    entry.outputDue = entry.transcript.hasUnsent() ? -Infinity : Infinity;
    this.#ended.set(entry, entry.transcript.memory());
    this.#forgetIfFinished(entry);
    this.#makeRoom();
    return ending;
  }

  /** When `take` will have something, unless that needs an acknowledgement first. */
  deadline(): number {
    const room = this.#room();
    return Math.min(...Array.from(this.#entries.values(), (entry) => entry.due(room)));
  }

  /** A frame of the command that has gone longest without a turn. */
  take(maxBytes: number, now: number): [Kind, Fields] | undefined {
    const room = this.#room();
    const ready = [...this.#entries.values()].filter((entry) => entry.due(room) <= now);
    const entry = ready.sort((a, b) => a.turn - b.turn)[0];
    if (!entry) return undefined;
    entry.turn = ++this.#turns;
    if (entry.progress && entry.progressDue <= now) {
      [entry.progressDue, entry.progressSent] = [Infinity, now];
      return ["progress", entry.progress];
    }
    const piece = entry.transcript.take(Math.min(maxBytes, room));
    if (!entry.transcript.hasUnsent()) entry.outputDue = Infinity;
    const cost = Math.max(piece.data.length, MIN_FRAME_COST);
    this.#inFlight.push({ id: entry.id, end: piece.at + piece.data.length, cost });
    return ["output", { id: entry.id, ...piece }];
  }

  acknowledge(id: string, through: number): void {
    this.#inFlight = this.#inFlight.filter((frame) => frame.id !== id || frame.end > through);
    const entry = this.#entries.get(id);
    if (!entry) return;
    entry.transcript.acknowledge(through);
    if (!entry.transcript.hasUnsent()) entry.outputDue = Infinity;
    this.#forgetIfFinished(entry);
  }

  /** For a new connection. Nothing is kept while it is not `wanted`. */
  rewind(wanted: boolean): void {
    [this.#wanted, this.#inFlight] = [wanted, []];
    for (const entry of this.#entries.values()) {
      if (!wanted) entry.transcript.clear();
      entry.transcript.rewind();
      entry.outputDue = entry.transcript.hasUnsent() ? -Infinity : Infinity;
      entry.progressDue = wanted && entry.progress ? -Infinity : Infinity;
      this.#forgetIfFinished(entry);
    }
  }

  isAcknowledged(): boolean {
    return [...this.#entries.values()].every((entry) => entry.transcript.isEmpty());
  }

  #entry(id: string): Entry {
    const entry = this.#entries.get(id) ?? new Entry(id);
    this.#entries.set(id, entry);
    return entry;
  }

  #room(): number {
    return this.#inFlight.reduce((room, frame) => room - frame.cost, WINDOW_BYTES);
  }

  #forgetIfFinished(entry: Entry): void {
    if (entry.transcript.isEmpty() && this.#ended.delete(entry)) this.#entries.delete(entry.id);
  }

  /** The commands that ended last keep their output. */
  #makeRoom(): void {
    let total = 0;
    for (const [count, [entry, memory]] of [...this.#ended].reverse().entries()) {
      total += memory;
      if (count >= MAX_ENDED) entry.transcript.clear();
      else if (total > MAX_ENDED_BYTES) entry.transcript.keepOnlyTheEnd();
      this.#forgetIfFinished(entry);
    }
  }
}
