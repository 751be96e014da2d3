// One page of an API list as a table, kept current.

import { Problem, get, messageOf } from "../core/api.js";
import { h, redraw } from "../core/dom.js";
import { poll } from "../core/poll.js";
import { button } from "./button.js";
import { emptyState } from "./empty.js";
import { Table } from "./table.js";

/** @import { Query } from "../core/api.js" */
/** @import { Content } from "../core/dom.js" */
/** @import { Page } from "../core/types.js" */
/** @import { TableOptions } from "./table.js" */

/**
 * @template T
 * @typedef {object} Options
 * @property {string} path
 * @property {AbortSignal} signal
 * @property {() => Content} empty
 * @property {() => Query} [query]
 * @property {(items: T[]) => void} [onLoad]
 * @property {number} [every] Milliseconds between refreshes.
 * @property {number} [limit]
 * @property {boolean} [exact]
 */

/** @template T */
export class List {
  #options;
  #reload;
  #table;
  #note = h("div", {}, h("p", { class: "loading" }, "Loading…"));
  #pager = h("footer", { class: "pager" });
  /** @type {string[]} The cursors that led to this page. */
  #trail = [];

  /** @param {TableOptions<T> & Options<T>} options */
  constructor(options) {
    const { signal, every = 5000 } = options;
    this.#options = options;
    this.#table = new Table(options);
    this.element = h("div", { class: "list" }, this.#table.element, this.#note, this.#pager);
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

  /** @param {T[]} items */
  #show(items) {
    this.#table.show(items);
    this.element.ariaBusy = null;
    this.#options.onLoad?.(items);
  }

  /** @param {unknown} error */
  #fail(error) {
    // Through an outage the last rows are still worth seeing, unless other ones were asked for.
    if (
      error instanceof Problem &&
      error.isPassing &&
      !this.#table.element.hidden &&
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
