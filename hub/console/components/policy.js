// Showing and editing what agents may do.

import { bytes, duration, number } from "../core/format.js";
import { chips } from "./badge.js";
import { ask } from "./dialog.js";
import { h } from "../core/dom.js";
import { field, input } from "./form.js";
import { muted } from "./layout.js";

/** @import { Content } from "../core/dom.js" */
/** @import { Policy } from "../core/types.js" */

const LISTS = [
  { name: "allowed_events", label: "Allowed events", example: "deploy.*, heartbeat" },
  { name: "allowed_commands", label: "Allowed commands", example: "restart, logs.*" },
  { name: "allowed_addresses", label: "Allowed addresses", example: "10.0.0.0/8" },
];

const AMOUNTS = [
  { name: "daily_events", label: "Events a day", show: number },
  { name: "daily_bytes", label: "Bytes a day", show: bytes },
  { name: "monthly_events", label: "Events a month", show: number },
  { name: "monthly_bytes", label: "Bytes a month", show: bytes },
  { name: "events_per_second", label: "Events a second", show: number },
  { name: "rotate_every_seconds", label: "Rotate every", unit: " (seconds)", show: duration },
];

/** An empty field sets no limit, so the list that allows nothing needs a spelling. */
const NOTHING = "(nothing)";

/**
 * Every setting, with null for those that are not set.
 * @param {Policy} policy
 * @returns {[term: string, value: Content][]}
 */
export function policyFacts(policy) {
  /** @type {(setting: {name: string, label: string, show?: (value: number) => string}) => [string, Content]} */
  const fact = ({ name, label, show = number }) => {
    const value = policy[name];
    if (value === undefined) return [label, null];
    if (typeof value === "number") return [label, show(value)];
    return [label, value.length > 0 ? chips(value) : muted("Nothing")];
  };
  return [...LISTS, ...AMOUNTS].map(fact);
}

/**
 * @param {{title: string, text: string, policy: Policy, save: (policy: Policy) => Promise<unknown>, done: () => void}} options
 */
export function editPolicy({ title, text, policy, save, done }) {
  const lists = LISTS.map(({ name, label, example }) => {
    const list = policy[name];
    const value = Array.isArray(list) ? list.join(", ") || NOTHING : "";
    return field(label, input(name, { value, placeholder: example }));
  });
  const amounts = AMOUNTS.map(({ name, label, unit = "" }) =>
    field(label + unit, input(name, { type: "number", min: 0, value: policy[name]?.toString() })),
  );
  ask({
    title,
    text: `${text} A list that reads ${NOTHING} allows nothing.`,
    fields: [lists, h("div", { class: "pairs" }, amounts)],
    confirm: "Save",
    submit(entries) {
      const edited = { ...policy };
      for (const { name } of LISTS) {
        edited[name] = entries.text(name)
          ? entries.list(name).filter((item) => item !== NOTHING)
          : undefined;
      }
      for (const { name } of AMOUNTS) edited[name] = entries.number(name);
      return save(edited);
    },
    done,
  });
}
