// The live output of a batch's running commands.

import { Problem, get } from "../core/api.js";
import { h, isInUse, redraw } from "../core/dom.js";
import { number } from "../core/format.js";
import { poll } from "../core/poll.js";
import { badge } from "./badge.js";
import { perform } from "./button.js";
import { openCommand } from "./command.js";
import { card } from "./layout.js";
import { Output } from "./output.js";
import { progressView } from "./progress.js";

/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Batch, Command, Page } from "../core/types.js" */

const MOST_PANES = 6;
const PANE_CHARACTERS = 32_000;

/**
 * A browser has six connections to a host, so the panes ask in turn and none of them waits.
 * @param {ProjectVisit} visit
 * @param {() => Batch} current
 */
export function runningCard(visit, current) {
  const grid = h("div", { class: "panes" });
  const more = h("div");
  const element = card("Live output", more, grid);
  /** @type {Pane[]} */
  let panes = [];
  /** @type {number | undefined} The batch's version when it last had nothing more to show. */
  let listedAt;
  const live = () => panes.filter((pane) => pane.isRunning);

  /** @param {AbortSignal} signal */
  async function refill(signal) {
    const { id, version, counts } = current();
    if (listedAt === version || live().length >= Math.min(MOST_PANES, counts.sent)) return;
    const query = { batch: id, state: "sent", limit: MOST_PANES };
    /** @type {Page<Command>} */
    const { items } = await get(`${visit.path}/commands`, { query, signal });
    for (const command of items.toReversed()) {
      if (live().length === MOST_PANES || live().some(({ id }) => id === command.id)) continue;
      const pane = new Pane(visit, command);
      // It takes the place of one that has ended, so that the others stay where they are.
      const spent = panes.find((it) => it.isSpent);
      if (spent) spent.element.replaceWith(pane.element);
      else grid.append(pane.element);
      panes = [...panes.filter((it) => it !== spent), pane];
    }
    listedAt = version;
  }

  function tidy() {
    const { id, state, counts } = current();
    const isMoreComing = state === "running" && counts.held > 0;
    // A pane stays until the next command takes its place, so that the page does not jump.
    const spent =
      isMoreComing && panes.length <= MOST_PANES ? [] : panes.filter((it) => it.isSpent);
    for (const pane of spent) pane.element.remove();
    panes = panes.filter((pane) => !spent.includes(pane));
    element.hidden = panes.length === 0;
    const href = visit.link("commands", { batch: id, state: "sent" });
    const rest = counts.sent - MOST_PANES;
    redraw(more, Math.max(0, rest), () => rest > 0 && h("a", { href }, `${number(rest)} more`));
  }

  tidy();
  poll({ signal: visit.signal, every: 200, restFactor: 1 }, async (signal) => {
    for (const pane of live()) {
      await pane.read(signal).catch((error) => {
        // It ended and passed retention while the tab was hidden.
        if (error instanceof Problem && error.status === 404) pane.isRunning = false;
        else throw error;
      });
      if (!pane.isRunning) listedAt = undefined;
    }
    await refill(signal);
    tidy();
  });
  return element;
}

class Pane {
  isRunning = true;
  #path;
  #output;
  #state = h("span");
  #progress = h("div");

  /**
   * @param {ProjectVisit} visit
   * @param {Command} command
   */
  constructor(visit, { id, agent_name }) {
    this.id = id;
    this.#path = `${visit.path}/commands/${id}`;
    this.#output = new Output(`Output of ${agent_name}`, PANE_CHARACTERS);
    const onclick = () => perform(() => openCommand(visit, id));
    const name = h("button", { class: "link", onclick }, agent_name);
    this.element = h(
      "div",
      { class: "pane", role: "group", "aria-label": agent_name },
      h("header", {}, name, this.#state),
      this.#output.element,
      this.#progress,
    );
    this.#state.append(badge("running"));
  }

  /** It has ended, and nobody is reading it. */
  get isSpent() {
    const isScrolledBack = this.element.matches(":hover") && !this.#output.isAtEnd;
    return !this.isRunning && !isScrolledBack && !isInUse(this.element);
  }

  /** @param {AbortSignal} signal */
  async read(signal) {
    const { state, progress, complete, items } = await this.#output.read(this.#path, signal);
    // With `retry`, a command whose agent restarted is queued again.
    this.isRunning = state === "sent" || (!complete && items.length > 0);
    redraw(this.#state, state, () => badge(state === "sent" ? "running" : state));
    // The progress takes room from the output.
    const wasAtEnd = this.#output.isAtEnd;
    redraw(this.#progress, progress, () => progress && progressView(progress));
    if (wasAtEnd) this.#output.scrollToEnd();
  }
}
