// The agents of a batch that have not started.

import { get } from "../core/api.js";
import { arrange, h, redraw } from "../core/dom.js";
import { number } from "../core/format.js";
import { poll } from "../core/poll.js";
import { card } from "./layout.js";

/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Batch, Command, Page } from "../core/types.js" */

const NAMES_SHOWN = 40;

const KINDS = {
  held: { title: "Held", text: "The batch has not released these yet." },
  queued: { title: "Queued", text: "These are offline, or wait for a free place." },
};

/**
 * @param {ProjectVisit} visit
 * @param {() => Batch} current
 * @param {keyof typeof KINDS} state
 */
export function waitingCard(visit, current, state) {
  const { title, text } = KINDS[state];
  const [names, more] = [h("div", { class: "chips" }), h("div")];
  const element = card(title, more, h("div", { class: "padded" }, h("small", {}, text), names));
  element.hidden = true;
  /** @type {number | undefined} */
  let listedAt;
  poll({ signal: visit.signal, every: 500 }, async (signal) => {
    const { id: batch, version, counts } = current();
    if (listedAt === version) return;
    const query = { batch, state, limit: NAMES_SHOWN };
    /** @type {Pick<Page<Command>, "items">} */
    const { items } =
      counts[state] > 0 ? await get(`${visit.path}/commands`, { query, signal }) : { items: [] };
    listedAt = version;
    arrange(names, items.toReversed(), {
      key: ({ id }) => id,
      create: (it) =>
        h("a", { class: "chip", href: visit.link(`agents/${it.agent_id}`) }, it.agent_name),
    });
    const rest = items.length < NAMES_SHOWN ? 0 : counts[state] - NAMES_SHOWN;
    const href = visit.link("commands", { batch, state });
    redraw(more, rest, () => rest > 0 && h("a", { href }, `${number(rest)} more`));
    element.hidden = items.length === 0;
  });
  return element;
}
