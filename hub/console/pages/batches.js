import { badge } from "../components/badge.js";
import { batchBar, tally } from "../components/batch-status.js";
import { button } from "../components/button.js";
import { emptyState } from "../components/empty.js";
import { Tabs } from "../components/filters.js";
import { code, pageHeader, twoLines } from "../components/layout.js";
import { List } from "../components/list.js";
import { sendToMany } from "../components/send.js";
import { when } from "../components/time.js";
import { h } from "../core/dom.js";
import { clip, count, words } from "../core/format.js";
import { rememberQuery } from "../core/route.js";

/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Batch } from "../core/types.js" */

const STATES = ["", "running", "paused", "halted", "finished", "cancelled"];

/** @param {ProjectVisit} visit */
export function batchesPage(visit) {
  const state = new Tabs(
    "State",
    STATES.map((name) => [name, words(name || "all")]),
    visit.query.get("state"),
    narrow,
  );
  const query = () => ({ state: state.value });
  /** @type {List<Batch>} */
  const list = new List({
    label: "Batches",
    path: `${visit.path}/batches`,
    signal: visit.signal,
    query,
    every: 2000,
    key: (batch) => batch.id,
    columns: [
      {
        title: "Command",
        kind: "main",
        cell: ({ id, name, retry_of }) =>
          twoLines(h("a", { href: visit.link(`batches/${id}`) }, name), retry_of && "A retry"),
      },
      { title: "State", cell: (it) => badge(it.state) },
      {
        title: "Agents",
        cell: ({ any, total, selector }) =>
          twoLines(any ? "Any one" : count(total, "agent"), selector && code(clip(selector, 40))),
      },
      {
        title: "Progress",
        cell: (it) =>
          twoLines(
            batchBar(it),
            tally(it)
              .map(({ text }) => text)
              .join(", "),
          ),
      },
      { title: "Created", cell: (it) => when(it.created_at) },
    ],
    empty: () =>
      state.value
        ? emptyState("search", `No ${state.value} batches`, "Choose another state.")
        : emptyState(
            "batches",
            "No batches yet",
            "Send a command by label, or to agents that you tick in the fleet.",
          ),
  });

  function narrow() {
    rememberQuery(query());
    list.restart();
  }

  return [
    pageHeader(
      "Batches",
      "Commands sent to many agents, together or in stages.",
      visit.can("commands:send") &&
        button("Send to many", () => sendToMany(visit), { look: "primary", symbol: "commands" }),
    ),
    h("div", { class: "card" }, h("div", { class: "toolbar" }, state.element), list.element),
  ];
}
