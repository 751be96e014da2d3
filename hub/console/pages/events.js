import { EventTail } from "../components/event-tail.js";
import { FilterBox } from "../components/filters.js";
import { pageHeader } from "../components/layout.js";
import { h } from "../core/dom.js";
import { rememberQuery } from "../core/route.js";

/** @import { ProjectVisit } from "../core/session.js" */

/** @param {ProjectVisit} visit */
export function eventsPage(visit) {
  const { query, signal } = visit;
  const name = new FilterBox(
    {
      label: "Event name",
      placeholder: "Event name, or deploy.*",
      symbol: "search",
      value: query.get("name"),
      signal,
    },
    narrow,
  );
  const agent = new FilterBox(
    {
      label: "Agent",
      placeholder: "Agent's name or id",
      symbol: "agents",
      value: query.get("agent"),
      signal,
    },
    narrow,
  );
  const filter = () => ({ name: name.value, agent: agent.value });
  const tail = new EventTail(visit, { filter, showAgent: true });

  function narrow() {
    rememberQuery(filter());
    tail.restart();
  }

  return [
    pageHeader("Events", "What agents send, as it arrives."),
    h(
      "div",
      { class: "card" },
      h("div", { class: "toolbar" }, name.element, agent.element, tail.pauseButton),
      tail.element,
    ),
  ];
}
