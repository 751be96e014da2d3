// Keeping what is on screen current.

import { Problem } from "./api.js";

/** A slow request is repeated less often, so that one poll takes at most a tenth of the hub's time. */
const REST_FACTOR = 10;
const LONGEST_REST_MS = 15_000;
const WAIT_SECONDS = 20;

/** Fires `change` when a poll starts or stops failing, and `refresh` to wake them all. */
export const polls = new EventTarget();
/** @type {Set<unknown>} */
const failing = new Set();

export function isStale() {
  return failing.size > 0;
}

/** Has every poll on the page run now, as after the user has changed something. */
export function refreshAll() {
  polls.dispatchEvent(new Event("refresh"));
}

document.addEventListener("visibilitychange", () => document.hidden || refreshAll());

/**
 * Runs `step` now and again, while the tab is visible, until `signal` aborts.
 * It rests for `every` milliseconds, or `restFactor` times as long as the step took.
 * @param {{signal: AbortSignal, every: number, restFactor?: number, onError?: (error: unknown) => void}} options
 * @param {(signal: AbortSignal, wait: number) => Promise<unknown>} step A long poll may wait for
 *   `wait` seconds. That is 0 after a failure, so that the hub's return shows at once.
 * @returns {() => void} Abandons the run that is under way, and starts another.
 */
export function poll({ signal, every, restFactor = REST_FACTOR, onError }, step) {
  let run = new AbortController();
  let timer = 0;

  async function restart() {
    clearTimeout(timer);
    run.abort();
    if (signal.aborted) return setFailing(false);
    const mine = (run = new AbortController());
    const started = performance.now();
    let rest;
    try {
      await step(mine.signal, failing.has(restart) ? 0 : WAIT_SECONDS);
      if (mine.signal.aborted) return;
      setFailing(false);
      rest = Math.max(every, (performance.now() - started) * restFactor);
    } catch (error) {
      if (mine.signal.aborted) return;
      if (!(error instanceof Problem)) reportError(error);
      setFailing(error instanceof Problem && error.isPassing);
      onError?.(error);
      rest = Math.max(every, 2000);
    }
    timer = setTimeout(() => document.hidden || restart(), Math.min(rest, LONGEST_REST_MS));
  }

  /** @param {boolean} isFailing */
  function setFailing(isFailing) {
    if (isFailing) failing.add(restart);
    else failing.delete(restart);
    polls.dispatchEvent(new Event("change"));
  }

  polls.addEventListener("refresh", restart, { signal });
  signal.addEventListener("abort", restart);
  // Not at once: the caller has yet to store what this returns.
  queueMicrotask(restart);
  return restart;
}
