import { h } from "../core/dom.js";
import { count, words } from "../core/format.js";

/** @import { Labels } from "../core/types.js" */

const TONES = Object.entries({
  good: ["online", "active", "current", "succeeded", "delivered"],
  info: ["frozen", "queued", "sent", "pending", "offered", "paused", "running"],
  warn: ["expired", "retiring", "interrupted"],
  bad: ["revoked", "failed", "failing", "halted"],
});

/** @param {string} state As the API spells it. */
export function toneOf(state) {
  return TONES.find(([, states]) => states.includes(state))?.[0] ?? "quiet";
}

/** @param {string} state */
export function badge(state) {
  return h("span", { class: `badge ${toneOf(state)}` }, words(state));
}

/** @param {string[]} texts */
export function chips(texts) {
  return h(
    "span",
    { class: "chips" },
    texts.map((text) => h("span", { class: "chip" }, text)),
  );
}

/**
 * The first few, and how many others there are.
 * @param {string[]} names
 * @param {number} [total] If `names` is only the start.
 * @param {number} [most]
 */
export function nameChips(names, total = names.length, most = 12) {
  const shown = names.slice(0, most);
  const rest = total - shown.length;
  return chips(rest > 0 ? [...shown, `and ${count(rest, "other")}`] : shown);
}

/**
 * @param {Labels} labels
 * @param {(term: string) => void} [onPick] Makes each a button, and is given its selector term.
 */
export function labelChips(labels, onPick) {
  const all = Object.entries(labels).map(([name, value]) => {
    const content = [h("span", { class: "muted" }, value ? `${name}=` : name), value];
    if (!onPick) return h("span", { class: "chip" }, content);
    const onclick = () => onPick(value ? `${name}=${value}` : name);
    return h("button", { class: "chip", title: "Filter by this label", onclick }, content);
  });
  return all.length > 0 && h("span", { class: "chips" }, all);
}
