// A table whose rows stay in place as it changes.

import { arrange, h, isInUse, redraw } from "../core/dom.js";

/** @import { Content } from "../core/dom.js" */

/**
 * @template T
 * @typedef {object} Column
 * @property {Content} title
 * @property {(item: T) => Content} cell
 * @property {"select" | "main" | "actions"} [kind] Where it goes when a row becomes a card on a phone.
 */

/**
 * @template T
 * @typedef {object} TableOptions
 * @property {string} label
 * @property {(Column<T> | false)[]} columns
 * @property {(item: T) => string | number} key
 * @property {(item: T) => unknown} [state] All that a row shows, if that is less than the item.
 */

/** @template T */
export class Table {
  #options;
  #columns;
  #body = h("tbody");
  /** @type {Map<string | number, HTMLElement>} */
  #rows = new Map();

  /** @param {TableOptions<T>} options */
  constructor(options) {
    this.#options = options;
    this.#columns = options.columns.filter((column) => column !== false);
    const headings = this.#columns.map(({ title, kind }) =>
      h(
        "th",
        { scope: "col", class: kind },
        kind === "actions" ? h("span", { class: "unseen" }, title) : title,
      ),
    );
    this.element = h(
      "table",
      { "aria-label": options.label, hidden: true },
      h("thead", {}, h("tr", {}, headings)),
      this.#body,
    );
  }

  /** @param {T[]} items */
  show(items) {
    const { key, state = (item) => item } = this.#options;
    this.#rows = arrange(this.#body, items, {
      key,
      create: () => h("tr"),
      update: (row, item) =>
        redraw(row, state(item), () =>
          this.#columns.map(({ title, kind, cell }) =>
            h("td", { class: kind, "data-title": !kind && String(title) }, cell(item)),
          ),
        ),
    });
    this.element.hidden = items.length === 0;
  }

  /** @param {T} item */
  isInUse(item) {
    const row = this.#rows.get(this.#options.key(item));
    return row !== undefined && isInUse(row);
  }
}
