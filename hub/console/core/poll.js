// Keeping what is on screen current.

import { Problem } from "./api.js";

/** A slow request is repeated less often, so that one poll takes at most a tenth of the hub's time. */
const REST_FACTOR = 10;
const LONGEST_REST_MS = 15_000;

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
 * @param {{signal: AbortSignal, every: number, longPoll?: boolean, onError?: (error: unknown) => void}} options
 * @param {(signal: AbortSignal) => Promise<unknown>} step
 * @returns {() => void} Abandons the run that is under way, and starts another.
 */
export function poll({ signal, every, longPoll, onError }, step) {
  let run = new AbortController();
  let timer = 0;

  async function restart() {
    clearTimeout(timer);
    run.abort();
    if (signal.aborted) return setFailing(false);
    const mine = (run = new AbortController());
    const started = performance.now();
    let rest = every;
    try {
      await step(mine.signal);
      if (mine.signal.aborted) return;
      setFailing(false);
      if (!longPoll) rest = Math.max(every, (performance.now() - started) * REST_FACTOR);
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
