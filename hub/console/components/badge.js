import { h } from "../core/dom.js";
import { words } from "../core/format.js";

/** @import { Labels } from "../core/types.js" */

const TONES = Object.entries({
  good: ["online", "active", "current", "succeeded", "delivered"],
  info: ["frozen", "queued", "sent", "pending", "offered", "paused"],
  warn: ["expired", "retiring", "interrupted"],
  bad: ["revoked", "failed", "failing"],
});

/** @param {string} state As the API spells it. */
export function badge(state) {
  const [tone = "quiet"] = TONES.find(([, states]) => states.includes(state)) ?? [];
  return h("span", { class: `badge ${tone}` }, words(state));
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
