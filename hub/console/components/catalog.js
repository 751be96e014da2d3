// The commands that agents announce. All that they say about them is untrusted text.

import { get } from "../core/api.js";
import { fill, h, redraw } from "../core/dom.js";
import { clip } from "../core/format.js";
import { poll } from "../core/poll.js";
import { properties, typeName } from "../core/schema.js";
import { plain } from "../core/terminal.js";
import { button } from "./button.js";
import { emptyState } from "./empty.js";
import { code, muted } from "./layout.js";

/** @import { CatalogEntry, Page } from "../core/types.js" */

/**
 * An agent's catalogue, kept current.
 * @param {string} path The agent's.
 * @param {AbortSignal} signal
 * @param {((name: string) => unknown) | false} send
 */
export function catalogList(path, signal, send) {
  const element = h("div", {}, h("p", { class: "loading" }, "Loading…"));
  const row = (/** @type {CatalogEntry} */ entry) => {
    const body = h("div", { class: "stack" });
    const ontoggle = () =>
      fill(
        body,
        entryHelp(entry),
        send &&
          h(
            "div",
            {},
            button(`Send ${plain(clip(entry.name, 24))}`, () => send(entry.name), {
              look: "small",
            }),
          ),
      );
    return h("li", {}, h("details", { ontoggle }, h("summary", {}, entryLine(entry)), body));
  };
  poll({ signal, every: 5000 }, async (signal) => {
    /** @type {Page<CatalogEntry>} */
    const { items } = await get(`${path}/catalog`, { signal, exact: true });
    redraw(element, items, () =>
      items.length > 0
        ? h("ul", { class: "rows scroller" }, items.map(row))
        : emptyState("commands", "No catalogue", "This agent does not announce its commands."),
    );
  });
  return element;
}

/**
 * Its name, its hint and the start of its description.
 * @param {CatalogEntry} entry
 */
export function entryLine({ name, description, read_only }) {
  return [
    h("strong", {}, plain(name)),
    read_only && readOnlyBadge(),
    h("span", { class: "gist" }, plain(clip(description ?? "", 160))),
  ];
}

export function readOnlyBadge() {
  const title = "The agent says that it changes nothing";
  return h("span", { class: "badge good", title }, "Read-only");
}

/**
 * Its description, and the arguments that it takes.
 * @param {CatalogEntry} entry
 */
export function entryHelp({ description, input_schema }) {
  const rows = properties(input_schema).map(({ name, type, required, description, preset }) => {
    const notes = [type, required && "required", preset && `default ${preset}`].filter(Boolean);
    return [
      h("dt", {}, code(plain(name)), " ", h("small", {}, plain(notes.join(", ")))),
      h("dd", {}, plain(description)),
    ];
  });
  const type = typeName(input_schema);
  return [
    description ? h("p", { class: "description" }, plain(description)) : muted("No description."),
    rows.length > 0
      ? h("dl", { class: "properties", "aria-label": "Properties" }, rows)
      : type && h("small", {}, `Takes: ${plain(type)}`),
  ];
}
