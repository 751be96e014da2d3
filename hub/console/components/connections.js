// An agent's history of connections.

import { h } from "../core/dom.js";
import { explainDisconnect } from "./agent-status.js";
import { emptyState } from "./empty.js";
import { icon } from "./icon.js";
import { code, twoLines } from "./layout.js";
import { List } from "./list.js";
import { when } from "./time.js";

/** @import { ProjectVisit } from "../core/session.js" */
/** @import { PastConnection } from "../core/types.js" */

/**
 * @param {ProjectVisit} visit
 * @param {string} agent Its id.
 * @returns {List<PastConnection>}
 */
export function connectionList({ path, signal, link }, agent) {
  return new List({
    label: "Connections",
    path: `${path}/agents/${agent}/connections`,
    signal,
    limit: 8,
    key: (connection) => connection.id,
    columns: [
      { title: "From", kind: "main", cell: source },
      {
        title: "Connected",
        cell: (it) => twoLines(when(it.connected_at), it.send_only && "Send-only"),
      },
      {
        title: "Ended",
        cell: ({ disconnected_at: at, disconnect_reason: reason }) =>
          twoLines(when(at, "Still open"), reason && explainDisconnect(reason)),
      },
      {
        title: "Events",
        cell: ({ id }) => h("a", { href: link("events", { agent, connection: id }) }, "Show"),
      },
    ],
    empty: () =>
      emptyState("agents", "No connections yet", "Each one appears here, with its address."),
  });
}

/** @param {PastConnection} connection */
function source({ address, credential, also_used_from: others }) {
  return [
    twoLines(code(address ?? "Unknown"), code(`${credential}…`)),
    others.length > 0 &&
      h("span", { class: "flag" }, icon("warning"), `Also used from ${others.join(", ")}`),
  ];
}
