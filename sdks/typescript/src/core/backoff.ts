// How long to wait before the next attempt.

import { SettingError, type UnreachableError } from "../errors.js";

/** Anyone on the way can write `Retry-After`, so it cannot keep an agent away for longer. */
const LONGEST_ASKED_MS = 600_000;

export class Backoff {
  readonly #firstMs: number;
  readonly #longestMs: number;
  #ceilingMs: number;

  constructor(firstMs: number, longestMs: number) {
    if (!(0 < firstMs && firstMs <= longestMs && longestMs <= 86_400_000)) {
      throw new SettingError("backoffMs must be two rising numbers, such as [1000, 20000]");
    }
    this.#firstMs = this.#ceilingMs = firstMs;
    this.#longestMs = longestMs;
  }

  /** `chance` is random in [0, 1), so that a fleet does not come back all at once. */
  after(failure: UnreachableError, chance: number): number {
    const [asked, ceiling] = [Math.min(failure.retryAfterMs, LONGEST_ASKED_MS), this.#ceilingMs];
    this.#ceilingMs = Math.min(ceiling * 2, this.#longestMs);
    if (failure.verdict === "retry") return asked + chance * ceiling;
    return Math.max(asked, this.#longestMs / 2) + chance * this.#longestMs;
  }

  /** A connection that opens and soon dies is no sign that the trouble is over. */
  connectionLasted(ms: number): void {
    if (ms >= this.#longestMs) this.#ceilingMs = this.#firstMs;
  }
}
