// The fields that say what to run, with the catalogue's help.

import { get, messageOf } from "../core/api.js";
import { fill, h, uniqueId } from "../core/dom.js";
import { count } from "../core/format.js";
import { parseExact } from "../core/json.js";
import { template } from "../core/schema.js";
import { entryHelp, entryLine, readOnlyBadge } from "./catalog.js";
import { choice, field, folded, input } from "./form.js";

/** @import { CatalogEntry, Page } from "../core/types.js" */
/** @import { Entries } from "./form.js" */

const MOST_OFFERED = 50;

/**
 * @param {string} path An agent's or a project's.
 * @param {{limit?: number, name?: string}} options `limit` is for the catalogue.
 */
export async function commandFields(path, { limit, name }) {
  /** @type {Promise<Page<CatalogEntry>>} */
  const loading = get(`${path}/catalog`, { query: { limit }, exact: true });
  const { items, hint } = await loading.then(
    ({ items, next }) => ({ items, hint: next && "Only the start of the catalogue is offered." }),
    // A command can be sent without it.
    (error) => ({ items: [], hint: `The catalogue cannot be shown. ${messageOf(error)}` }),
  );
  const descriptions = Map.groupBy(items, (entry) => entry.name);
  const offered = [...descriptions.values()].flatMap((all) =>
    all.slice(0, 1).map((it) => ({ ...it, read_only: all.every((it) => it.read_only) })),
  );
  const placeholder = offered.length > 0 ? "Choose one, or type any name" : "restart";
  const control = input("name", { required: true, placeholder, value: name });
  const args = h("textarea", {
    name: "args",
    rows: 3,
    spellcheck: "false",
    placeholder: '{"service": "nginx"}',
  });
  const help = h("div", { class: "help", role: "group", "aria-label": "About the command" });
  let suggested = "";

  function explain() {
    const entry = offered.find(({ name }) => name === control.value.trim());
    const ways = descriptions.get(entry?.name ?? "")?.length ?? 0;
    fill(help, entry && entryHelp(entry), entry && provenance(entry, ways));
    // What the user has typed is theirs.
    if (args.value !== suggested) return;
    args.value = suggested = JSON.stringify(template(entry?.input_schema), null, 2) ?? "";
    args.rows = Math.min(8, Math.max(3, suggested.split("\n").length));
  }
  control.addEventListener("input", explain);
  explain();

  const commandField = field("Command", control, hint);
  if (offered.length > 0) commandField.append(suggestions(control, offered, explain), help);
  return [commandField, field("Arguments", args, "Any JSON value, or nothing.")];
}

/**
 * @param {CatalogEntry} entry
 * @param {number} ways How many descriptions its name has.
 */
function provenance({ read_only, agents }, ways) {
  const others = ways > 1 ? " Others describe it differently." : "";
  const source = agents !== undefined && `As described by ${count(agents, "agent")}.${others}`;
  return (
    (read_only || source) && h("small", { class: "chips" }, read_only && readOnlyBadge(), source)
  );
}

/**
 * Makes `control` a combobox whose list narrows as the user types.
 * @param {HTMLInputElement} control
 * @param {CatalogEntry[]} entries
 * @param {() => void} onPick
 */
function suggestions(control, entries, onPick) {
  const id = uniqueId();
  const list = h("ul", {
    id,
    class: "offers",
    role: "listbox",
    "aria-label": "Catalogue",
    tabindex: -1,
  });
  /** @type {CatalogEntry[]} */
  let shown = [];
  let active = -1;

  function narrow() {
    const typed = control.value.trim();
    const matches = entries.filter(({ name }) => name.toLowerCase().includes(typed.toLowerCase()));
    offer(matches.length === 1 && matches[0]?.name === typed ? [] : matches);
  }

  /** @param {CatalogEntry[]} matches */
  function offer(matches) {
    shown = matches.slice(0, MOST_OFFERED);
    const options = shown.map((entry, index) =>
      h(
        "li",
        { id: `${id}-${index}`, role: "option", onclick: () => pick(entry) },
        entryLine(entry),
      ),
    );
    const rest = matches.length - shown.length;
    fill(
      list,
      options,
      rest > 0 &&
        h("li", { role: "none", class: "muted" }, `Type to find ${count(rest, "other")}.`),
    );
    list.hidden = shown.length === 0;
    control.ariaExpanded = String(!list.hidden);
    activate(-1);
  }

  /** @param {number} index */
  function activate(index) {
    active = index;
    [...list.children].forEach((it, at) => (it.ariaSelected = at === index ? "true" : null));
    control.setAttribute("aria-activedescendant", list.children[index]?.id ?? "");
    list.children[index]?.scrollIntoView({ block: "nearest" });
  }

  /** @param {CatalogEntry} entry */
  function pick({ name }) {
    control.value = name;
    control.focus();
    offer([]);
    onPick();
  }

  control.role = "combobox";
  control.ariaAutoComplete = "list";
  control.setAttribute("aria-controls", id);
  control.addEventListener("input", narrow);
  control.addEventListener("keydown", (event) => {
    const [chosen, { key }] = [shown[active], event];
    if (key === "Enter" && chosen) pick(chosen);
    else if (key === "ArrowDown" && shown.length === 0) offer(entries);
    else if (key === "ArrowDown") activate((active + 1) % shown.length);
    else if (key === "ArrowUp") activate((active > 0 ? active : shown.length) - 1);
    else return;
    event.preventDefault();
  });
  offer(control.value ? [] : entries);
  return list;
}

export function timingFields() {
  const seconds = (/** @type {string} */ name, /** @type {number} */ value) =>
    input(name, { type: "number", min: 1, value });
  return folded(
    "Timing and retries",
    h(
      "div",
      { class: "pairs" },
      field("May wait (seconds)", seconds("ttl", 3600)),
      field("May run (seconds)", seconds("timeout", 60)),
    ),
    choice({ name: "retry" }, "Send it again if the agent restarts", "It may then run twice."),
  );
}

/** @param {Entries} entries */
export function readCommand(entries) {
  return {
    name: entries.text("name"),
    args: parseArguments(entries.text("args")),
    ttl_seconds: entries.number("ttl"),
    timeout_seconds: entries.number("timeout"),
    retry: entries.ticked("retry").length > 0,
  };
}

/** @param {string} text */
function parseArguments(text) {
  try {
    return text ? parseExact(text) : undefined;
  } catch (cause) {
    throw new Error(`The arguments are not JSON (text needs quotes). ${messageOf(cause)}`, {
      cause,
    });
  }
}
