// Revoking an API key, and showing what outlives it.

import { get, request } from "../core/api.js";
import { h } from "../core/dom.js";
import { count, number } from "../core/format.js";
import { button } from "./button.js";
import { ask, openDialog } from "./dialog.js";
import { choice } from "./form.js";
import { facts, muted } from "./layout.js";
import { toast } from "./toast.js";

/** @import { ApiKey } from "../core/types.js" */
/** @typedef {{id: string, name: string, project: string | null}} Leftover */
/** @typedef {Record<keyof typeof KINDS, {count: number, items: Leftover[]}>} Leftovers */

/** Each group's title, and the page that shows it. One that ends in `/` takes an id. */
const KINDS = {
  commands: ["Open commands", "commands"],
  batches: ["Batches", "batches/"],
  keys: ["API keys", "keys"],
  agents: ["Agents", "agents/"],
  enrollment_tokens: ["Enrolment tokens", "enrollment"],
  webhooks: ["Webhooks", "webhooks/"],
  invitations: ["Invitations", "members"],
  people: ["People", "members"],
};
const MOST_SHOWN = 12;

/** @param {ApiKey} key */
export function revokeKey(key) {
  ask({
    title: `Revoke ${key.name}?`,
    text: "Whatever uses this key is refused from now on. This cannot be undone.",
    fields: choice(
      { name: "leaked" },
      "It has leaked",
      "Also cancel its open commands and batches.",
    ),
    confirm: "Revoke",
    danger: true,
    submit: (entries) => revoke(key, entries.ticked("leaked").length > 0),
    done(left) {
      toast(`Revoked ${key.name}.`);
      if (groups(left).length > 0) show(key, left);
    },
  });
}

/** @param {ApiKey} key */
export async function showLeftovers(key) {
  show(key, await get(`api-keys/${key.id}/leftovers`), key.status === "revoked");
}

/** @type {(key: ApiKey, leaked: boolean) => Promise<Leftovers>} */
const revoke = ({ id }, leaked) => request("DELETE", `api-keys/${id}`, { query: { leaked } });

/**
 * @param {ApiKey} key
 * @param {Leftovers} left
 * @param {boolean} [isRevoked]
 */
function show(key, left, isRevoked = true) {
  const dialog = openDialog(`What outlives ${key.name}`, (close) => {
    const cancel = async () => {
      const after = await revoke(key, true);
      close();
      show(key, after);
    };
    const all = groups(left);
    return [
      h(
        "p",
        { class: "muted" },
        all.length > 0
          ? "This key, or a key that it made, set these going or handed them out. Revoking it does not end them."
          : "Nothing that this key set going or handed out is left.",
      ),
      facts(all),
      h(
        "div",
        { class: "buttons" },
        isRevoked &&
          left.commands.count + left.batches.count > 0 &&
          button("Cancel what it sent", cancel, { look: "danger" }),
        button("Close", close),
      ),
    ];
  });
  dialog.addEventListener("click", ({ target }) => {
    if (target instanceof Element && target.closest("a")) dialog.close();
  });
}

/**
 * @param {Leftovers} left
 * @returns {[string, HTMLElement][]}
 */
function groups(left) {
  const kinds = /** @type {(keyof typeof KINDS)[]} */ (Object.keys(KINDS));
  return kinds
    .filter((kind) => left[kind].count > 0)
    .map((kind) => {
      const [[title = "", page = ""], { count: total, items }] = [KINDS[kind], left[kind]];
      const shown = items.slice(0, MOST_SHOWN).map((item) => chip(page, item));
      const rest = total - shown.length;
      const others = shown.length > 0 ? `and ${count(rest, "other")}` : number(rest);
      return [title, h("span", { class: "chips" }, shown, rest > 0 && muted(others))];
    });
}

/**
 * @param {string} page
 * @param {Leftover} item
 */
function chip(page, { id, name, project }) {
  const href = project && `#/p/${project}/${page}${page.endsWith("/") ? id : ""}`;
  return h(href ? "a" : "span", { class: "chip", href, title: id }, name || id);
}
