// How far a command has come, as it reports it.

import { h } from "../core/dom.js";
import { clip, number } from "../core/format.js";
import { plain } from "../core/terminal.js";

/** @import { Progress } from "../core/types.js" */

/**
 * @param {number} share NaN counts as full.
 * @param {"accent" | "bad"} tone
 */
export function meter(share, tone) {
  const bar = h("span", { class: `meter ${tone}` });
  bar.style.setProperty("--share", `${share < 1 ? share * 100 : 100}%`);
  return bar;
}

/**
 * Such as `3 of 5 · Migrating`.
 * @param {Progress} progress
 */
export function progressText({ done, total, message }) {
  // A count beyond 2^53 is a value that only JSON.stringify understands.
  const [some, all] = [done, total].map((it) => it !== null && number(Number(JSON.stringify(it))));
  const amount = some && (all ? `${some} of ${all}` : some);
  return [amount, message && plain(clip(message, 200))].filter(Boolean).join(" · ");
}

/** @param {Progress} progress */
export function progressView(progress) {
  const { done, total } = progress;
  const isMeasured = typeof done === "number" && typeof total === "number";
  return h(
    "div",
    { class: "progress" },
    h("span", {}, progressText(progress)),
    isMeasured && meter(done / total, "accent"),
  );
}
