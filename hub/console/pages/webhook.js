import { badge, chips } from "../components/badge.js";
import { button } from "../components/button.js";
import { emptyState } from "../components/empty.js";
import { Tabs } from "../components/filters.js";
import { backLink, card, code, facts, muted, pageHeader, twoLines } from "../components/layout.js";
import { List } from "../components/list.js";
import { when } from "../components/time.js";
import { webhookActions } from "../components/webhook-actions.js";
import { get, post } from "../core/api.js";
import { h, redraw } from "../core/dom.js";
import { number, words } from "../core/format.js";
import { poll } from "../core/poll.js";

/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Delivery, Webhook } from "../core/types.js" */

/**
 * @param {ProjectVisit} visit
 * @param {string} id
 */
export async function webhookPage(visit, id) {
  const { signal } = visit;
  const path = `${visit.path}/webhooks/${id}`;
  const top = h("div", { class: "stack" });
  const load = async (/** @type {AbortSignal} */ signal) => {
    /** @type {Webhook} */
    const webhook = await get(path, { signal });
    redraw(top, webhook, () => summary(visit, webhook));
  };
  await load(signal);
  poll({ signal, every: 2000 }, load);

  const states = ["", "pending", "delivered", "failed"];
  const state = new Tabs(
    "State",
    states.map((name) => [name, words(name || "all")]),
    null,
    () => deliveries.restart(),
  );
  /** @type {List<Delivery>} */
  const deliveries = new List({
    label: "Deliveries",
    path: `${path}/deliveries`,
    signal,
    every: 2000,
    query: () => ({ state: state.value }),
    key: (delivery) => delivery.id,
    columns: [
      { title: "Message", kind: "main", cell: (it) => twoLines(it.type, code(it.id)) },
      {
        title: "State",
        cell: (it) =>
          twoLines(badge(it.state), it.next_attempt_at && ["Next try ", when(it.next_attempt_at)]),
      },
      { title: "Attempts", cell: (it) => number(it.attempts) },
      {
        title: "Answer",
        cell: (it) =>
          it.last_error ?? (it.last_status ? `HTTP ${it.last_status}` : muted("None yet")),
      },
      { title: "Created", cell: (it) => when(it.created_at) },
      {
        title: "Actions",
        kind: "actions",
        cell: (it) =>
          it.state !== "delivered" &&
          button("Retry", () => post(`${path}/deliveries/${it.id}/retry`), { look: "small" }),
      },
    ],
    empty: () =>
      emptyState("webhooks", "No deliveries", "Send a test to see whether the receiver answers."),
  });
  return [
    backLink("Webhooks", visit.link("webhooks")),
    top,
    card("Deliveries", state.element, deliveries.element),
  ];
}

/**
 * @param {ProjectVisit} visit
 * @param {Webhook} webhook
 */
function summary(visit, webhook) {
  const buttons = webhookActions(visit, webhook).map(({ label, run, danger }) =>
    button(label, run, danger ? { look: "danger" } : {}),
  );
  return [
    pageHeader(webhook.description || "Webhook", badge(webhook.status), buttons),
    h(
      "div",
      { class: "card" },
      facts([
        ["URL", code(webhook.url)],
        ["Types", webhook.types.length > 0 && chips(webhook.types)],
        ["Events", webhook.event_names.length > 0 && chips(webhook.event_names)],
        ["Waiting", number(webhook.pending)],
        [
          "Dropped",
          webhook.dropped > 0 && `${number(webhook.dropped)}, because the queue was full`,
        ],
        ["Last delivered", when(webhook.last_success_at)],
        ["Last error", webhook.last_error],
      ]),
    ),
  ];
}
