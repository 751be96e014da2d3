// One page of an API list as a table, kept current.

import { Problem, get, messageOf } from "../core/api.js";
import { h, redraw } from "../core/dom.js";
import { poll } from "../core/poll.js";
import { button } from "./button.js";
import { emptyState } from "./empty.js";

/** @import { Query } from "../core/api.js" */
/** @import { Content } from "../core/dom.js" */
/** @import { Page } from "../core/types.js" */

/**
 * @template T
 * @typedef {object} Column
 * @property {Content} title
 * @property {(item: T) => Content} cell
 * @property {"select" | "main" | "actions"} [kind] Where it goes when a row becomes a card on a phone.
 */

/**
 * @template T
 * @typedef {object} Options
 * @property {string} label
 * @property {string} path
 * @property {AbortSignal} signal
 * @property {(Column<T> | false)[]} columns
 * @property {(item: T) => string | number} key
 * @property {() => Content} empty
 * @property {() => Query} [query]
 * @property {(item: T) => unknown} [state] All that a row shows, if that is less than the item.
 * @property {(items: T[]) => void} [onLoad]
 * @property {number} [every] Milliseconds between refreshes.
 * @property {number} [limit]
 * @property {boolean} [exact]
 */

/** @template T */
export class List {
  #options;
  #columns;
  #reload;
  #body = h("tbody");
  #table;
  #note = h("div", {}, h("p", { class: "loading" }, "Loading…"));
  #pager = h("footer", { class: "pager" });
  /** @type {Map<string | number, HTMLElement>} */
  #rows = new Map();
  /** @type {string[]} The cursors that led to this page. */
  #trail = [];

  /** @param {Options<T>} options */
  constructor(options) {
    const { label, signal, every = 5000 } = options;
    this.#options = options;
    this.#columns = options.columns.filter((column) => column !== false);
    const headings = this.#columns.map(({ title, kind }) =>
      h(
        "th",
        { scope: "col", class: kind },
        kind === "actions" ? h("span", { class: "unseen" }, title) : title,
      ),
    );
    this.#table = h(
      "table",
      { "aria-label": label, hidden: true },
      h("thead", {}, h("tr", {}, headings)),
      this.#body,
    );
    this.element = h("div", { class: "list" }, this.#table, this.#note, this.#pager);
    this.#reload = poll({ signal, every, onError: (error) => this.#fail(error) }, (run) =>
      this.#load(run),
    );
  }

  /** Goes back to the first page, as after a filter has changed. */
  restart() {
    this.#turnTo([]);
  }

  /** @param {string[]} trail */
  #turnTo(trail) {
    this.#trail = trail;
    this.element.ariaBusy = "true";
    this.#reload();
  }

  /** @param {AbortSignal} signal */
  async #load(signal) {
    const { path, limit = 50, exact = false, empty } = this.#options;
    const trail = this.#trail;
    const query = { ...this.#options.query?.(), after: trail.at(-1), limit };
    /** @type {Page<T>} */
    const { items, next } = await get(path, { query, signal, exact });
    if (items.length === 0 && trail.length > 0) return this.#turnTo(trail.slice(0, -1));

    this.#show(items);
    redraw(this.#note, items.length === 0 && query, () => items.length === 0 && empty());
    redraw(this.#pager, [trail, next], () => {
      if (trail.length === 0 && !next) return null;
      const back = button("Previous", () => this.#turnTo(trail.slice(0, -1)), { look: "small" });
      const forth = button("Next", () => next && this.#turnTo([...trail, next]), { look: "small" });
      [back.disabled, forth.disabled] = [trail.length === 0, !next];
      return [`Page ${trail.length + 1}`, back, forth];
    });
  }

  /**
   * Rows that stay are not moved, because moving an element takes the focus from it.
   * @param {T[]} items
   */
  #show(items) {
    const { key, state = (item) => item } = this.#options;
    const wanted = new Set(items.map(key));
    for (const [id, row] of this.#rows) {
      if (wanted.has(id)) continue;
      row.remove();
      this.#rows.delete(id);
    }
    items.forEach((item, index) => {
      const row = this.#rows.get(key(item)) ?? h("tr");
      this.#rows.set(key(item), row);
      redraw(row, state(item), () =>
        this.#columns.map(({ title, kind, cell }) =>
          h("td", { class: kind, "data-title": !kind && String(title) }, cell(item)),
        ),
      );
      const occupant = this.#body.children.item(index);
      if (occupant !== row) this.#body.insertBefore(row, occupant);
    });
    this.#table.hidden = items.length === 0;
    this.element.ariaBusy = null;
    this.#options.onLoad?.(items);
  }

  /** @param {unknown} error */
  #fail(error) {
    // Through an outage the last rows are still worth seeing, unless other ones were asked for.
    if (
      error instanceof Problem &&
      error.isPassing &&
      this.#rows.size > 0 &&
      !this.element.ariaBusy
    )
      return;
    this.#show([]);
    redraw(this.#pager, null, () => null);
    redraw(this.#note, messageOf(error), () =>
      emptyState("warning", "This list cannot be shown", messageOf(error)),
    );
  }
}
