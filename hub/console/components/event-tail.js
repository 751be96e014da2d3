// The latest events, newest first, as they arrive.

import { Problem, get, messageOf } from "../core/api.js";
import { fill, h, redraw } from "../core/dom.js";
import { clip, dateAndTime, stamp } from "../core/format.js";
import { showData } from "../core/json.js";
import { poll } from "../core/poll.js";
import { button } from "./button.js";
import { dataBlocks } from "./data.js";
import { emptyState } from "./empty.js";
import { code } from "./layout.js";

/** @import { Query } from "../core/api.js" */
/** @import { ProjectVisit } from "../core/session.js" */
/** @import { AgentEvent, Page } from "../core/types.js" */

const BATCH = 100;
const KEPT = 200;
/** Of data, in characters: single events can be megabytes. */
const KEPT_SIZE = 8 << 20;

export class EventTail {
  pauseButton = button("Pause", () => this.#togglePause(), { look: "small" });
  #rows = h("ol", { class: "tail", "aria-label": "Events, newest first" });
  #note = h("div", {}, h("p", { class: "loading" }, "Loading…"));
  #cut = h(
    "footer",
    { class: "pager", hidden: true },
    h(
      "span",
      {},
      "Only the latest are shown. ",
      code("lanyard events --all"),
      " prints every one.",
    ),
  );
  element = h("div", {}, this.#note, this.#rows, this.#cut);
  #visit;
  #filter;
  #showAgent;
  #reload;
  #isPaused = false;
  /** @type {string | null} */
  #cursor = null;

  /**
   * @param {ProjectVisit} visit
   * @param {{filter: () => Query, showAgent: boolean}} options
   */
  constructor(visit, { filter, showAgent }) {
    this.#visit = visit;
    this.#filter = filter;
    this.#showAgent = showAgent;
    const onError = (/** @type {unknown} */ error) => {
      if (error instanceof Problem && error.isPassing) return;
      fill(this.#rows);
      this.#cut.hidden = true;
      this.#cursor = null;
      redraw(this.#note, messageOf(error), () =>
        emptyState("warning", "These events cannot be shown", messageOf(error)),
      );
    };
    this.#reload = poll({ signal: visit.signal, every: 300, restFactor: 0, onError }, (run) =>
      this.#read(run),
    );
  }

  /** Starts again from the latest events, as after a filter has changed. */
  restart() {
    this.#cursor = null;
    if (this.#isPaused) this.#togglePause();
    else this.#reload();
  }

  #togglePause() {
    this.#isPaused = !this.#isPaused;
    fill(this.pauseButton, this.#isPaused ? "Resume" : "Pause");
    this.#reload();
  }

  /** @param {AbortSignal} signal */
  async #read(signal) {
    if (this.#isPaused) return;
    const after = this.#cursor;
    const filter = this.#filter();
    const query = { ...filter, limit: BATCH, ...(after ? { after, wait: 20 } : { tail: BATCH }) };
    /** @type {Page<AgentEvent>} */
    const { items, next } = await get(`${this.#visit.path}/events`, { query, signal, exact: true });
    const hasEarlier = !after && (await this.#hasEarlier(items[0], signal));
    // A full batch means that events come faster than they are read: skip to the latest.
    this.#cursor = after && items.length === BATCH ? null : next;
    if (!after) {
      fill(this.#rows);
      this.#cut.hidden = !hasEarlier;
    }
    this.#rows.prepend(...items.map((event) => this.#row(event)).reverse());

    let size = 0;
    for (const [index, row] of [...this.#rows.children].entries()) {
      if (index >= KEPT || size > KEPT_SIZE) {
        row.remove();
        this.#cut.hidden = false;
      }
      size += Number(row.getAttribute("data-size"));
    }
    const isEmpty = this.#rows.childElementCount === 0;
    const advice = filter.name
      ? "None with that name has come. A * at the end matches any ending."
      : [
          "They appear here as they arrive. To send one from a machine: ",
          code("echo 42 | lanyard-agent emit test"),
        ];
    redraw(
      this.#note,
      isEmpty && filter,
      () => isEmpty && emptyState("events", "No events yet", advice),
    );
  }

  /**
   * @param {AgentEvent | undefined} first The oldest that is shown.
   * @param {AbortSignal} signal
   */
  async #hasEarlier(first, signal) {
    if (!first) return false;
    const query = { ...this.#filter(), limit: 1 };
    /** @type {Page<AgentEvent>} */
    const { items } = await get(`${this.#visit.path}/events`, { query, signal });
    return items[0]?.cursor !== first.cursor;
  }

  /** @param {AgentEvent} event */
  #row(event) {
    const {
      agent_id,
      agent_name,
      name,
      data: value,
      data_base64,
      data_preview,
      received_at,
    } = event;
    const data = { value, base64: data_base64, preview: data_preview };
    const line = showData(data);
    const summary = h(
      "summary",
      {},
      h("time", { datetime: received_at, title: dateAndTime(received_at) }, stamp(received_at)),
      this.#showAgent && h("a", { href: this.#visit.link(`agents/${agent_id}`) }, agent_name),
      h("strong", {}, name),
      code(clip(line, 300)),
    );
    const details = h("details", {}, summary);
    const expand = () =>
      details.append(...dataBlocks(dateAndTime(received_at), data), this.#origin(event));
    details.addEventListener("toggle", expand, { once: true });
    return h("li", { "data-size": line.length + (data_base64?.length ?? 0) }, details);
  }

  /** @param {AgentEvent} event */
  #origin({ agent_id: agent, connection }) {
    if (!connection) return "";
    const href = this.#visit.link("events", { agent, connection: connection.id });
    return h(
      "p",
      { class: "muted" },
      "From ",
      code(connection.address ?? "an unknown address"),
      " with ",
      code(`${connection.credential}…`),
      ". ",
      h("a", { href }, "All from this connection"),
    );
  }
}
