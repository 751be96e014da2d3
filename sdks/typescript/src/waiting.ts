// Time limits, and randomness for waits.

import { randomInt } from "node:crypto";

/** `setTimeout` takes any longer wait for none. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** As `work`, unless the time runs out or the signal is aborted first. The work itself goes on. */
export function limited<T>(
  work: Promise<T>,
  signal: AbortSignal | undefined,
  timeout?: { ms: number; error: () => Error },
): Promise<T> {
  if (!signal && !timeout) return work;
  let release: () => void;
  return new Promise<T>((resolve, reject) => {
    const abort = () => reject(signal?.reason as Error);
    const timer =
      timeout && setTimeout(() => reject(timeout.error()), Math.min(timeout.ms, LONGEST_TIMER_MS));
    release = () => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", abort);
    };
    signal?.addEventListener("abort", abort);
    if (signal?.aborted) abort();
    work.then(resolve, reject);
  }).finally(() => release());
}

/** In [0, 1). Copies of one process would share the sequence of `Math.random`. */
export function chance(): number {
  return randomInt(2 ** 32) / 2 ** 32;
}
