// How far a batch has come.

import { arrange, h } from "../core/dom.js";
import { number } from "../core/format.js";
import { toneOf } from "./badge.js";

/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Batch } from "../core/types.js" */

/** @type {(keyof Batch["counts"])[]} From done to not begun. */
const STATES = [
  "succeeded",
  "failed",
  "interrupted",
  "expired",
  "cancelled",
  "sent",
  "queued",
  "held",
];

/** @param {Batch} batch */
export function endedCount({ total, counts }) {
  return total - counts.held - counts.queued - counts.sent;
}

/**
 * Such as `3 running`, for each state that any command is in.
 * @param {Batch} batch
 */
export function tally({ counts }) {
  return STATES.filter((state) => counts[state] > 0).map((state) => ({
    state,
    amount: counts[state],
    text: `${number(counts[state])} ${state === "sent" ? "running" : state}`,
  }));
}

/** @param {Batch} batch */
export function batchBar(batch) {
  const parts = tally(batch);
  const segments = parts.map(({ state, amount }) => {
    const segment = h("span", { class: `${toneOf(state)} ${state}` });
    segment.style.flexGrow = String(amount);
    return segment;
  });
  const attributes = {
    class: "bar",
    role: "progressbar",
    "aria-label": "Commands that have ended",
    "aria-valuemax": batch.total,
    "aria-valuenow": endedCount(batch),
    "aria-valuetext": parts.map(({ text }) => text).join(", "),
  };
  return h("div", attributes, segments);
}

/**
 * Fills `list` with the bar's legend. Each count leads to its commands.
 * @param {HTMLElement} list
 * @param {ProjectVisit} visit
 * @param {Batch} batch
 */
export function showCounts(list, visit, batch) {
  arrange(list, tally(batch), {
    key: ({ state }) => state,
    create: ({ state }) =>
      h("a", {
        class: `${toneOf(state)} ${state}`,
        href: visit.link("commands", { batch: batch.id, state }),
      }),
    update(link, { text }) {
      if (link.textContent !== text) link.textContent = text;
    },
  });
}
