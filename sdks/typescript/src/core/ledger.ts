// Every command that this process knows: waiting, running, answered or done with.

import { DEFAULT_PAYLOAD_LIMIT, type Fields } from "./frames.js";
import { Outputs } from "./outputs.js";
import { clip, printable } from "./text.js";
import { NIL } from "./values.js";

/** The time in which a handler that is told to stop should end. */
export const GRACE_MS = 1000;
/** Far above the ids that a hub makes; a result with such an id still fits its frame. */
const MAX_ID_BYTES = 128;
/** A hub has at most 64 commands outstanding, so only a broken one gets here. */
const MAX_UNFINISHED = 256;
/** The hub never sends a command again once it has acknowledged its result. A second guard. */
const REMEMBERED = 1024;

type Interrupt = "cancelled" | "timed out" | "stopped";

export interface Command {
  readonly id: string;
  readonly name: string;
  readonly args: Uint8Array;
  readonly timeoutMs: number;
  /** For its time-out, and after that for its grace. */
  deadline: number;
  started?: true;
  interrupt?: Interrupt;
}

/** How a handler ended. */
export interface Answer {
  data?: Uint8Array;
  error?: string;
  /** It ended because it was told to stop. */
  obeyed?: boolean;
}

/** What the hub is told of a command. Without an answer, the command is given back. */
export interface Report {
  readonly id: string;
  readonly answer?: Answer;
  readonly interrupt?: Interrupt;
  readonly outputBytes?: number;
  readonly progress?: Fields;
  sent?: boolean;
}

export function causeOf({ interrupt, timeoutMs }: Command): string {
  if (interrupt === "timed out") return `timed out after ${timeoutMs / 1000}s`;
  return interrupt === "stopped" ? "the agent stopped" : "cancelled";
}

export class Ledger {
  readonly outputs = new Outputs();
  readonly running = new Map<string, Command>();
  readonly reports = new Map<string, Report>();
  /** The starts that this connection has yet to report, each with its time. */
  readonly starts = new Map<string, number>();
  /** For the caller to take out: handlers to call, and handlers to tell to stop. */
  readonly toStart: Command[] = [];
  readonly toStop: Command[] = [];
  /** The hub may have sent commands that are not here yet, and would say so if asked. */
  expectsMore = false;
  draining = false;
  readonly #done = new Set<string>();
  readonly #concurrency: number;
  /** Handlers that have not returned, even if their commands have been answered. */
  #busy = 0;
  /** A command has been given back for want of a free handler. */
  #overrun = false;
  #maxPayload = DEFAULT_PAYLOAD_LIMIT;

  constructor(concurrency: number) {
    this.#concurrency = concurrency;
  }

  /** None while a command is being given back, or it could return before it is forgotten. */
  slots(): number {
    this.#overrun &&= this.#busy >= this.#concurrency || this.isGivingBack();
    return this.draining || this.#overrun ? 0 : this.#concurrency;
  }

  isGivingBack(): boolean {
    return [...this.reports.values()].some((report) => !report.answer);
  }

  unfinished(): number {
    return this.running.size + this.reports.size;
  }

  /** Takes a command in, unless this process has seen it before. */
  admit(command: Command, hubTakesBack: boolean, now: number): void {
    if (!this.#isNew(command.id)) return;
    this.running.set(command.id, command);
    if (this.slots() > 0 && this.#busy < this.#concurrency) {
      this.#start(command, now);
    } else if (hubTakesBack) {
      this.#overrun = true;
      this.#report({ id: command.id });
    } else if (this.draining) {
      this.#interrupt(command, "stopped", now);
    }
  }

  /** One that never arrived is answered too, and will not run if it arrives later. */
  cancel(id: string, now: number): void {
    if (this.#isNew(id))
      this.running.set(id, { id, name: "", args: NIL, timeoutMs: 0, deadline: 0 });
    const command = this.running.get(id);
    if (command) this.#interrupt(command, "cancelled", now);
  }

  stopAll(now: number): void {
    for (const command of this.running.values()) this.#interrupt(command, "stopped", now);
  }

  advance(now: number): void {
    for (const command of this.running.values()) {
      if (command.deadline > now) continue;
      if (isInGrace(command)) {
        this.#giveUp(command, "; its handler has not stopped, and may still finish");
      } else {
        this.#interrupt(command, "timed out", now);
      }
    }
  }

  deadline(): number {
    return Math.min(...Array.from(this.running.values(), (command) => command.deadline));
  }

  /** Its handler has ended. What a handler finished by itself stands, even if it was late. */
  finish(command: Command, answer: Answer, now: number): void {
    this.#busy--;
    if (this.running.get(command.id) === command) {
      if (answer.obeyed && command.interrupt) this.#giveUp(command, "");
      else this.#report({ id: command.id, answer });
    }
    // Only a hub without the addition `slots` leaves any waiting.
    const waiting = [...this.running.values()].find((other) => !other.started);
    if (waiting) this.#start(waiting, now);
  }

  /** The body of a `result` frame, which fits the hub that is connected. */
  result(report: Report, answer: Answer): Fields {
    let [data, error] = [answer.data ?? NIL, answer.error?.toWellFormed()];
    const [size, limit] = [data.length + Buffer.byteLength(error ?? ""), this.#maxPayload];
    if (size > limit) {
      const ending = error === undefined ? "succeeded" : `failed (${printable(error)})`;
      const problem = `its result takes ${size} bytes and at most ${limit} fit`;
      [data, error] = [NIL, clip(`the handler ${ending}, but ${problem}`, limit - 1)];
    }
    return {
      id: report.id,
      ok: error === undefined,
      data,
      error,
      cancelled: report.interrupt === "cancelled" || undefined,
      stopped: report.interrupt === "stopped" || undefined,
    };
  }

  acknowledge(id: string): void {
    // One that was given back may come again, and is then to run.
    if (this.reports.get(id)?.answer) this.#done.add(id);
    this.reports.delete(id);
    const [oldest = ""] = this.#done;
    if (this.#done.size > REMEMBERED) this.#done.delete(oldest);
  }

  /** For a new connection. A hub that takes nothing back sends such commands again. */
  rewind(maxPayload: number, hubTakesBack: boolean): void {
    [this.#maxPayload, this.expectsMore] = [maxPayload, hubTakesBack];
    for (const report of this.reports.values()) {
      report.sent = false;
      if (!report.answer && !hubTakesBack) this.reports.delete(report.id);
    }
    this.starts.clear();
    for (const { id, started } of this.running.values()) {
      if (started) this.starts.set(id, -Infinity);
    }
  }

  #isNew(id: string): boolean {
    const isKnown = this.running.has(id) || this.reports.has(id) || this.#done.has(id);
    return !isKnown && Buffer.byteLength(id) <= MAX_ID_BYTES && this.unfinished() < MAX_UNFINISHED;
  }

  #start(command: Command, now: number): void {
    [command.started, command.deadline] = [true, now + command.timeoutMs];
    this.#busy++;
    this.starts.set(command.id, now);
    this.toStart.push(command);
  }

  #interrupt(command: Command, why: Interrupt, now: number): void {
    if (isInGrace(command)) return;
    if (command.started && !command.interrupt) this.toStop.push(command);
    command.interrupt = why;
    if (!command.started) this.#giveUp(command, " before it started");
    // "Cancelled" would be untrue of a handler that goes on, so that one keeps its time.
    else if (why !== "cancelled") command.deadline = now + GRACE_MS;
  }

  #giveUp(command: Command, ending: string): void {
    const answer = { error: causeOf(command) + ending };
    this.#report({ id: command.id, answer, interrupt: command.interrupt });
  }

  #report(report: Report): void {
    this.running.delete(report.id);
    this.starts.delete(report.id);
    this.reports.set(report.id, { ...report, ...this.outputs.end(report.id) });
  }
}

function isInGrace({ interrupt }: Command): boolean {
  return interrupt === "timed out" || interrupt === "stopped";
}
