// How a command is spread over many agents: the fields, and the same in words.

import { h } from "../core/dom.js";
import { count, number } from "../core/format.js";
import { choice, field, input } from "./form.js";

/** @import { Rollout } from "../core/types.js" */
/** @import { Entries } from "./form.js" */

/** @param {boolean} isPool Whether one agent may take it for all. */
export function rolloutFields(isPool) {
  const amount = (/** @type {string} */ name, /** @type {number} */ least) =>
    input(name, { type: "number", min: least, value: least, placeholder: least ? "None" : "Any" });
  const stages = h(
    "fieldset",
    { class: "stages", "aria-label": "Stages" },
    field("Canary", amount("canary", 1), "These must succeed first."),
    field(
      "At once",
      input("at_once", { value: "25%", placeholder: "All" }),
      "A count, or a percentage.",
    ),
    field("Failures allowed", amount("max_failures", 0), "One more halts the batch."),
  );
  const box = choice(
    { name: "online" },
    "Only those that are online now",
    "Otherwise the rest get it when they connect.",
  );
  const online = h("fieldset", {}, box);
  const show = (/** @type {string} */ way) => {
    // A disabled field is neither checked nor read.
    stages.hidden = stages.disabled = way !== "stages";
    online.hidden = online.disabled = way === "any";
  };
  const way = (/** @type {string} */ value, /** @type {string} */ label) =>
    choice(
      { type: "radio", name: "way", value, checked: value === "all", onchange: () => show(value) },
      label,
    );
  show("all");
  const ways = [
    way("all", "All together"),
    way("stages", "In stages"),
    isPool && way("any", "On any one of them"),
  ];
  return [
    h("fieldset", {}, h("legend", {}, "Run it"), h("div", { class: "ways" }, ways)),
    stages,
    online,
  ];
}

/** @param {Entries} entries */
export function readRollout(entries) {
  const rollout = {
    canary: entries.number("canary"),
    at_once: readWindow(entries.text("at_once")),
    max_failures: entries.number("max_failures"),
  };
  return {
    rollout: Object.values(rollout).some((it) => it !== undefined) ? rollout : undefined,
    any: entries.text("way") === "any",
    online: entries.ticked("online").length > 0,
  };
}

/** @param {string} text */
function readWindow(text) {
  if (!text) return undefined;
  const [, digits, percent] = /^(\d{1,9})\s*(%?)$/.exec(text) ?? [];
  const amount = Number(digits);
  if (amount >= 1 && !percent) return amount;
  if (amount >= 1 && amount <= 100) return `${amount}%`;
  throw new Error("“At once” takes a count such as 3, or a percentage from 1% to 100%.");
}

/** @param {{rollout?: Rollout | null | undefined, any: boolean}} plan */
export function describeRollout({ rollout, any }) {
  if (any) return "Any one agent that is online and has a free slot.";
  const { canary, at_once, max_failures } = rollout ?? {};
  const pace = at_once
    ? `${typeof at_once === "number" ? number(at_once) : at_once} at a time`
    : "all together";
  const order = canary
    ? `${number(canary)} must succeed first, then ${pace}.`
    : `${pace.charAt(0).toUpperCase()}${pace.slice(1)}.`;
  if (max_failures == null) return order;
  if (max_failures === 0) return `${order} Halts at the first failure.`;
  return `${order} Halts after more than ${count(max_failures, "failure")}.`;
}
