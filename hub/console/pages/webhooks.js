import { badge, chips } from "../components/badge.js";
import { button } from "../components/button.js";
import { emptyState } from "../components/empty.js";
import { pageHeader, twoLines } from "../components/layout.js";
import { List } from "../components/list.js";
import { actionMenu } from "../components/menu.js";
import { when } from "../components/time.js";
import { addWebhook, webhookActions } from "../components/webhook-actions.js";
import { h } from "../core/dom.js";
import { number } from "../core/format.js";

/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Webhook } from "../core/types.js" */

/** @param {ProjectVisit} visit */
export function webhooksPage(visit) {
  /** @type {List<Webhook>} */
  const list = new List({
    label: "Webhooks",
    path: `${visit.path}/webhooks`,
    signal: visit.signal,
    key: (webhook) => webhook.id,
    columns: [
      {
        title: "Receiver",
        kind: "main",
        cell: (it) =>
          twoLines(h("a", { href: visit.link(`webhooks/${it.id}`) }, it.url), it.description),
      },
      { title: "Status", cell: (it) => badge(it.status) },
      {
        title: "Sends",
        cell: (it) => chips([...it.types, ...it.event_names.map((name) => `event ${name}`)]),
      },
      { title: "Waiting", cell: (it) => number(it.pending) },
      { title: "Last delivered", cell: (it) => when(it.last_success_at) },
      {
        title: "Actions",
        kind: "actions",
        cell: (it) => actionMenu(it.url, webhookActions(visit, it)),
      },
    ],
    empty: () =>
      emptyState(
        "webhooks",
        "No webhooks",
        "Add one to tell your pager or chat when an agent is cloned, goes offline or fails a command.",
      ),
  });
  return [
    pageHeader(
      "Webhooks",
      "Signed requests to your systems when something happens.",
      button("Add webhook", () => addWebhook(visit), { look: "primary", symbol: "plus" }),
    ),
    h("div", { class: "card" }, list.element),
  ];
}
