import { button } from "../components/button.js";
import { commandColumns } from "../components/command.js";
import { emptyState } from "../components/empty.js";
import { FilterBox, PeriodBoxes, Tabs } from "../components/filters.js";
import { code, pageHeader } from "../components/layout.js";
import { List } from "../components/list.js";
import { sendToMany } from "../components/send.js";
import { h } from "../core/dom.js";
import { words } from "../core/format.js";
import { rememberQuery } from "../core/route.js";

/** @import { ProjectVisit } from "../core/session.js" */

const STATES = [
  "",
  "held",
  "queued",
  "sent",
  "succeeded",
  "failed",
  "interrupted",
  "expired",
  "cancelled",
];

/** @param {ProjectVisit} visit */
export function commandsPage(visit) {
  const batch = visit.query.get("batch");
  const state = new Tabs(
    "State",
    STATES.map((name) => [name, words(name || "all")]),
    visit.query.get("state"),
    narrow,
  );
  const sender = new FilterBox(
    {
      label: "Sender",
      placeholder: "Sender: a key or an email address",
      symbol: "keys",
      value: visit.query.get("sent_by"),
      signal: visit.signal,
    },
    narrow,
  );
  const period = new PeriodBoxes(visit.query, narrow);
  const query = () => ({ state: state.value, batch, sent_by: sender.value, ...period.value });
  const list = new List({
    label: "Commands",
    path: `${visit.path}/commands`,
    signal: visit.signal,
    query,
    every: 2000,
    exact: true,
    key: (command) => command.id,
    columns: commandColumns(visit, true),
    empty() {
      if (sender.value || Object.values(period.value).some(Boolean))
        return emptyState("search", "No commands match", "Try fewer filters.");
      if (state.value)
        return emptyState("search", `No ${state.value} commands`, "Choose another state.");
      if (batch)
        return emptyState(
          "search",
          "This batch is unknown",
          "It had no command in this project, or they are past retention.",
        );
      return emptyState(
        "commands",
        "No commands yet",
        "Send one from an agent's page, or to all agents with certain labels.",
      );
    },
  });

  function narrow() {
    rememberQuery(query());
    list.restart();
  }

  return [
    pageHeader(
      "Commands",
      "What agents were asked to do, and what came of it.",
      visit.can("commands:send") &&
        button("Send to many", () => sendToMany(visit), {
          look: "primary",
          symbol: "commands",
        }),
    ),
    h(
      "div",
      { class: "card" },
      h("div", { class: "toolbar" }, state.element, sender.element, period.elements),
      batch &&
        h(
          "div",
          { class: "matching" },
          h("span", {}, "Batch ", h("a", { href: visit.link(`batches/${batch}`) }, code(batch))),
          h("a", { href: visit.link("commands") }, "Show all commands"),
        ),
      list.element,
    ),
  ];
}
