import { EventTail } from "../components/event-tail.js";
import { FilterBox, PeriodBoxes } from "../components/filters.js";
import { code, pageHeader } from "../components/layout.js";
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
  const period = new PeriodBoxes(query, narrow);
  const connection = query.get("connection");
  const filter = () => ({ name: name.value, agent: agent.value, connection, ...period.value });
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
      h(
        "div",
        { class: "toolbar" },
        name.element,
        agent.element,
        period.elements,
        tail.pauseButton,
      ),
      connection &&
        h(
          "div",
          { class: "matching" },
          h("span", {}, "Brought by the connection ", code(connection)),
          h("a", { href: visit.link("events") }, "Show all events"),
        ),
      tail.element,
    ),
  ];
}
