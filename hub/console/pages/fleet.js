import { ActivityCharts } from "../components/activity.js";
import { agentActions, changeMatching } from "../components/agent-actions.js";
import { statusBadges, steady } from "../components/agent-status.js";
import { labelChips } from "../components/badge.js";
import { button } from "../components/button.js";
import { emptyState } from "../components/empty.js";
import { FilterBox, Tabs } from "../components/filters.js";
import { select } from "../components/form.js";
import { icon } from "../components/icon.js";
import { code, muted, pageHeader, twoLines } from "../components/layout.js";
import { List } from "../components/list.js";
import { actionMenu } from "../components/menu.js";
import { mintAgent } from "../components/mint.js";
import { Selection } from "../components/selection.js";
import { sendToMany } from "../components/send.js";
import { when } from "../components/time.js";
import { get } from "../core/api.js";
import { h, redraw } from "../core/dom.js";
import { count, number, words } from "../core/format.js";
import { poll } from "../core/poll.js";
import { rememberQuery } from "../core/route.js";

/** @import { Column } from "../components/table.js" */
/** @import { Query } from "../core/api.js" */
/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Agent, Counts } from "../core/types.js" */

/** @type {Record<string, {query: Query, count: (counts: Counts) => number}>} */
const VIEWS = {
  all: { query: {}, count: (it) => it.agents },
  online: { query: { online: true }, count: (it) => it.online },
  offline: {
    query: { online: false, status: "active" },
    count: (it) => Math.max(0, it.agents - it.online - it.frozen - it.expired - it.revoked),
  },
  flagged: { query: { flagged: true }, count: (it) => it.flagged },
  frozen: { query: { status: "frozen" }, count: (it) => it.frozen },
  expired: { query: { status: "expired" }, count: (it) => it.expired },
  revoked: { query: { status: "revoked" }, count: (it) => it.revoked },
};

/** @type {[seconds: string, label: string][]} */
const ABSENCES = [
  ["", "Online or not"],
  ["600", "Offline for 10 minutes"],
  ["3600", "Offline for an hour"],
  ["86400", "Offline for a day"],
  ["604800", "Offline for a week"],
  ["2592000", "Offline for 30 days"],
];

/** @param {ProjectVisit} visit */
export function fleetPage(visit) {
  const { path, signal, query } = visit;
  const view = new Tabs(
    "Show",
    Object.keys(VIEWS).map((name) => [name, words(name)]),
    query.get("show"),
    narrow,
  );
  const search = new FilterBox(
    {
      label: "Search",
      placeholder: "Search by name, id or token",
      symbol: "search",
      value: query.get("search"),
      signal,
    },
    narrow,
  );
  const labels = new FilterBox(
    {
      label: "Labels",
      placeholder: "role=web, zone!=eu",
      symbol: "label",
      value: query.get("labels"),
      signal,
    },
    narrow,
  );
  const absence = select("absence", ABSENCES, query.get("offline"));
  absence.ariaLabel = "Time offline";
  absence.addEventListener("change", narrow);
  let token = query.get("token");
  const terms = () =>
    labels.value
      .split(",")
      .map((term) => term.trim())
      .filter(Boolean);

  const charts = new ActivityCharts(visit);
  const toolbar = h(
    "div",
    { class: "toolbar" },
    view.element,
    search.element,
    labels.element,
    absence,
  );
  const warning = h("div");
  const matching = h("div", { class: "matching" });
  const selection = new Selection(visit);
  const list = new List({
    label: "Agents",
    path: `${path}/agents`,
    signal,
    every: 1500,
    query: () => ({
      ...VIEWS[view.value]?.query,
      search: search.value,
      selector: terms().join(","),
      enrollment_token: token,
      offline_seconds: absence.value,
    }),
    key: (agent) => agent.id,
    state: steady,
    columns: [
      ["agents:revoke", "commands:send"].some(visit.can) && selection.column,
      ...columns(visit, addTerm),
    ],
    empty: () =>
      view.value === "all" && !search.value && !labels.value && !absence.value && !token
        ? firstSteps(visit)
        : emptyState(
            "search",
            "No agents match",
            "Try fewer filters.",
            button("Clear filters", () => showOnly("all")),
          ),
    onLoad: (agents) => selection.follow(agents),
  });

  function narrow() {
    rememberQuery({
      show: view.value === "all" ? "" : view.value,
      search: search.value,
      labels: labels.value,
      offline: absence.value,
      token,
    });
    list.restart();
    drawMatching();
  }

  /** @param {string} term */
  function addTerm(term) {
    labels.value = [...new Set([...terms(), term])].join(", ");
    narrow();
  }

  /** @param {string} name */
  function showOnly(name) {
    [view.value, search.value, labels.value, absence.value, token] = [name, "", "", "", null];
    narrow();
  }

  function drawMatching() {
    const selector = terms().join(",");
    const match = {
      ...(selector && { selector }),
      ...(token && { enrollment_token: token }),
      ...(absence.value && { offline_seconds: Number(absence.value) }),
    };
    const shown = search.value ? "" : view.value;
    redraw(matching, [match, shown], () => matchingBar(visit, match, shown, () => showOnly("all")));
  }

  drawMatching();
  poll({ signal, every: 1500 }, async (signal) => {
    /** @type {Counts} */
    const counts = await get(`${path}/fleet`, { signal });
    charts.showCounts(counts);
    // Until there is an agent, these would only hide the way to the first.
    for (const part of [charts.element, charts.span.element, toolbar]) {
      part.hidden = counts.agents === 0;
    }
    view.showCounts((name) => number(VIEWS[name]?.count(counts) ?? 0));
    redraw(
      warning,
      counts.flagged,
      () => counts.flagged > 0 && flagNotice(counts.flagged, () => showOnly("flagged")),
    );
  });

  return [
    pageHeader(
      "Fleet",
      "Who is online, since when and from where.",
      charts.span.element,
      mintButton(visit),
    ),
    warning,
    charts.element,
    h("div", { class: "card" }, toolbar, matching, list.element),
    selection.bar,
  ];
}

/**
 * What can be done to all that match. It is offered only where the hub can pick just those shown.
 * @param {ProjectVisit} visit
 * @param {{selector?: string, enrollment_token?: string, offline_seconds?: number}} match
 * @param {string} view Empty if a search narrows it further.
 * @param {() => void} showEveryone
 */
function matchingBar(visit, match, view, showEveryone) {
  const { selector, enrollment_token: token, offline_seconds: offline } = match;
  /** @type {(label: string, run: () => unknown) => HTMLElement} */
  const small = (label, run) => button(label, run, { look: "small" });
  const isWhole = view === "all" && Object.keys(match).length > 0;
  const actions = [
    isWhole &&
      selector &&
      !token &&
      !offline &&
      visit.can("commands:send") &&
      small("Send a command", () => sendToMany(visit, { selector })),
    isWhole &&
      visit.can("agents:revoke") && [
        small("Freeze all", () => changeMatching(visit, "freeze", match)),
        small("Revoke all", () => changeMatching(visit, "revoke", match)),
      ],
    view === "revoked" &&
      visit.can("agents:write") &&
      small("Forget all", () => changeMatching(visit, "forget", { offline_seconds: 0, ...match })),
    token && small("Show everyone", showEveryone),
  ]
    .flat()
    .filter(Boolean);
  const text = token ? ["Enrolled with ", code(token)] : "Every agent that matches, on all pages";
  return actions.length > 0 && [h("span", {}, text), actions];
}

/**
 * @param {ProjectVisit} visit
 * @param {(term: string) => void} onPickLabel
 * @returns {Column<Agent>[]}
 */
function columns(visit, onPickLabel) {
  return [
    {
      title: "Agent",
      kind: "main",
      cell: ({ id, name }) => h("a", { href: visit.link(`agents/${id}`) }, name),
    },
    { title: "Status", cell: statusBadges },
    { title: "Connection", cell: connection },
    {
      title: "Address",
      cell: (agent) => agent.connection?.address && code(agent.connection.address),
    },
    { title: "Labels", cell: (agent) => labelChips(agent.labels, onPickLabel) },
    {
      title: "Actions",
      kind: "actions",
      cell: (agent) => actionMenu(agent.name, agentActions(visit, [agent])),
    },
  ];
}

/** @param {Agent} agent */
function connection({ online, connection }) {
  if (!connection) return muted("Never connected");
  if (online) return h("span", {}, "Connected ", when(connection.connected_at));
  return twoLines(
    muted(["Left ", when(connection.disconnected_at)]),
    words(connection.disconnect_reason ?? ""),
  );
}

/**
 * @param {number} flagged
 * @param {() => void} review
 */
function flagNotice(flagged, review) {
  const text = h(
    "span",
    {},
    h("strong", {}, `${count(flagged, "credential")} may have leaked.`),
    " The hub saw a clone or a bad signature.",
  );
  return h(
    "div",
    { class: "notice warn" },
    icon("warning"),
    text,
    button("Review", review, { look: "small" }),
  );
}

/** @param {ProjectVisit} visit */
function mintButton(visit) {
  return (
    visit.can("agents:write") &&
    button("Mint agent", () => mintAgent(visit), { look: "primary", symbol: "plus" })
  );
}

/** @param {ProjectVisit} visit */
function firstSteps(visit) {
  if (!visit.can("agents:write"))
    return emptyState("agents", "No agents yet", "An admin of this project can mint one.");
  return emptyState(
    "agents",
    "No agents yet",
    "Mint one to get a command to run on its machine. For many machines, let them enrol themselves.",
    button("Mint your first agent", () => mintAgent(visit), { look: "primary" }),
    h("a", { class: "button", href: visit.link("enrollment") }, "Enrol many"),
  );
}
