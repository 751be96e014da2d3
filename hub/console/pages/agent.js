import { agentActions } from "../components/agent-actions.js";
import { explainDisconnect, statusBadges, steady } from "../components/agent-status.js";
import { badge, labelChips } from "../components/badge.js";
import { button } from "../components/button.js";
import { catalogList } from "../components/catalog.js";
import { commandColumns } from "../components/command.js";
import { connectionList } from "../components/connections.js";
import { ask } from "../components/dialog.js";
import { emptyState } from "../components/empty.js";
import { EventTail } from "../components/event-tail.js";
import { expiryField, labelsField, readExpiry, readLabels } from "../components/fields.js";
import { field, input } from "../components/form.js";
import { icon } from "../components/icon.js";
import { backLink, card, code, facts, muted, pageHeader, twoLines } from "../components/layout.js";
import { List } from "../components/list.js";
import { editPolicy, policyFacts } from "../components/policy.js";
import { meter } from "../components/progress.js";
import { sendToAgent, takesCommands } from "../components/send.js";
import { when } from "../components/time.js";
import { toast } from "../components/toast.js";
import { get, patch } from "../core/api.js";
import { h, redraw } from "../core/dom.js";
import { bytes, exactDuration, number } from "../core/format.js";
import { poll } from "../core/poll.js";

/** @import { Content } from "../core/dom.js" */
/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Agent, Command, Credential, Limits } from "../core/types.js" */

/**
 * @param {ProjectVisit} visit
 * @param {string} reference
 */
export async function agentPage(visit, reference) {
  const { signal } = visit;
  /** @type {Agent} */
  let agent = await get(`${visit.path}/agents/${reference}`, { signal });
  const { id } = agent;
  const path = `${visit.path}/agents/${id}`;
  const [top, connection, identity, use] = [
    h("div", { class: "stack" }),
    h("div"),
    h("div"),
    h("div"),
  ];

  function show() {
    redraw(top, steady(agent), () => [header(visit, agent), warnings(agent)]);
    redraw(connection, [agent.online, agent.connection], () => connectionFacts(agent));
    redraw(identity, steady(agent), () => identityFacts(visit, agent));
  }
  show();
  poll({ signal, every: 1500 }, async (signal) => {
    agent = await get(path, { signal });
    show();
  });
  poll({ signal, every: 5000 }, async (signal) => {
    /** @type {Limits} */
    const limits = await get(`${path}/limits`, { signal });
    redraw(use, limits, () => limitsAndUse(limits));
  });

  const editLimits = () =>
    editPolicy({
      title: `Limits of ${agent.name}`,
      text: "A field that is empty takes the project's setting.",
      policy: agent.policy,
      save: (policy) => patch(path, { policy }),
      done: () => toast("Saved the limits."),
    });
  const editButton = (/** @type {() => void} */ edit) =>
    visit.can("agents:write") &&
    agent.status !== "revoked" &&
    button("Edit", edit, { look: "small" });
  const tail = new EventTail(visit, { filter: () => ({ agent: id }), showAgent: false });
  const send =
    visit.can("commands:send") &&
    takesCommands(agent) &&
    ((/** @type {string} */ name) => sendToAgent(visit, agent, name));

  return [
    backLink("Fleet", visit.link("agents")),
    top,
    h(
      "div",
      { class: "split" },
      h(
        "div",
        { class: "stack" },
        card("Connection", null, connection),
        card(
          "Details",
          editButton(() => editDetails(path, agent)),
          identity,
        ),
        card("Limits and use", editButton(editLimits), use),
      ),
      h(
        "div",
        { class: "stack" },
        card("Live events", tail.pauseButton, h("div", { class: "scroller" }, tail.element)),
        card("Commands", null, commands(visit, id).element),
        card("Catalogue", null, catalogList(path, signal, send)),
        card("Connections", null, connectionList(visit, id).element),
        card("Credentials", null, credentials(path, signal).element),
      ),
    ),
  ];
}

/**
 * @param {ProjectVisit} visit
 * @param {Agent} agent
 */
function header(visit, agent) {
  // All that can be done to a revoked agent is to forget it, and then it has no page.
  const leave = () => agent.status === "revoked" && location.assign(visit.link("agents"));
  return pageHeader(
    agent.name,
    statusBadges(agent),
    agentActions(visit, [agent], leave).map(({ label, run, danger }) =>
      button(label, run, danger ? { look: "danger" } : {}),
    ),
    visit.can("commands:send") &&
      takesCommands(agent) &&
      button("Send command", () => sendToAgent(visit, agent), {
        look: "primary",
        symbol: "commands",
      }),
  );
}

/** @param {Agent} agent */
function warnings({ status, cloned_at, bad_signature_at, malformed_frame, rotation }) {
  if (status === "revoked") return [];
  const warn = (/** @type {Content[]} */ ...text) =>
    h("p", { class: "notice warn" }, icon("warning"), h("span", {}, ...text));
  return [
    cloned_at &&
      warn(
        "Two processes took turns with this credential ",
        when(cloned_at),
        ". If you copied the machine, mint an agent for the copy. Rotating clears this warning.",
      ),
    bad_signature_at &&
      warn(
        "Its token came with a signature that did not verify ",
        when(bad_signature_at),
        ". The token may have leaked. Rotating clears this warning.",
      ),
    malformed_frame &&
      warn("It sent a malformed frame ", when(malformed_frame.at), `: ${malformed_frame.reason}.`),
    rotation?.state === "declined" && warn(`It declined a new credential: ${rotation.reason}`),
    rotation?.state === "offered" &&
      h("p", { class: "notice" }, "A new credential is waiting for the agent to take it."),
  ];
}

/** @param {Agent} agent */
function connectionFacts({ connection }) {
  if (!connection) {
    return emptyState("agents", "It has never connected", [
      "On its machine, ",
      code("lanyard-agent doctor"),
      " says what is in the way.",
    ]);
  }
  const { connected_at, disconnected_at, disconnect_reason, address, info } = connection;
  /** @type {[string, Content][]} */
  const reported = Object.entries(info);
  return [
    facts([
      ["Connected", when(connected_at)],
      ["From", address && code(address)],
      ["Disconnected", disconnected_at && when(disconnected_at)],
      ["Because", disconnect_reason && explainDisconnect(disconnect_reason)],
    ]),
    reported.length > 0 && [h("h3", {}, "As the agent describes itself"), facts(reported)],
  ];
}

/**
 * @param {ProjectVisit} visit
 * @param {Agent} agent
 */
function identityFacts({ link, can }, agent) {
  const token = agent.enrollment_token;
  return facts([
    ["Id", code(agent.id)],
    [
      "Labels",
      labelChips(agent.labels, (labels) => location.assign(link("agents", { labels }))) ||
        muted("None"),
    ],
    ["Created", when(agent.created_at)],
    ["Enrolled with", token && h("a", { href: link("agents", { token }) }, code(token))],
    [
      "Retired after",
      agent.ephemeral_seconds !== null && `${exactDuration(agent.ephemeral_seconds)} offline`,
    ],
    ["Expires", when(agent.expires_at)],
    ["Frozen", agent.frozen_at && when(agent.frozen_at)],
    ["Revoked", agent.revoked_at && when(agent.revoked_at)],
    [
      "History",
      can("audit:read") &&
        h("a", { href: link("audit", { target: agent.id }) }, "In the audit log"),
    ],
  ]);
}

/**
 * @param {string} path
 * @param {Agent} agent
 */
function editDetails(path, agent) {
  ask({
    title: `Edit ${agent.name}`,
    fields: [
      field("Name", input("name", { required: true, value: agent.name })),
      labelsField(agent.labels),
      expiryField("keep"),
    ],
    confirm: "Save",
    submit: (entries) =>
      patch(path, {
        name: entries.text("name"),
        labels: readLabels(entries),
        expires_at: readExpiry(entries),
      }),
    done: () => toast("Saved the agent."),
  });
}

/** @param {Limits} limits */
function limitsAndUse({ policy, day, month }) {
  /** @type {(label: string, used: number, max: number | null, show: (amount: number) => string) => [string, Content]} */
  const usage = (label, used, max, show) => [
    label,
    max === null
      ? show(used)
      : [
          show(used),
          muted(` of ${show(max)}`),
          meter(used / max, used / max < 0.9 ? "accent" : "bad"),
        ],
  ];
  const rules = Object.entries(policy).filter(([name]) => !/^(daily|monthly)_/.test(name));
  return facts([
    usage("Events today", day.events, day.max_events, number),
    usage("Data today", day.bytes, day.max_bytes, bytes),
    usage("Events this month", month.events, month.max_events, number),
    usage("Data this month", month.bytes, month.max_bytes, bytes),
    ...policyFacts(Object.fromEntries(rules)),
    ["Limits", Object.keys(policy).length === 0 && muted("None")],
  ]);
}

/**
 * @param {ProjectVisit} visit
 * @param {string} agent
 * @returns {List<Command>}
 */
function commands(visit, agent) {
  return new List({
    label: "Commands",
    path: `${visit.path}/commands`,
    signal: visit.signal,
    query: () => ({ agent }),
    every: 2000,
    limit: 8,
    exact: true,
    key: (command) => command.id,
    columns: commandColumns(visit, false),
    empty: () =>
      emptyState(
        "commands",
        "No commands yet",
        "What is sent to this agent appears here, with its result.",
      ),
  });
}

/**
 * @param {string} path
 * @param {AbortSignal} signal
 * @returns {List<Credential>}
 */
function credentials(path, signal) {
  return new List({
    label: "Credentials",
    path: `${path}/credentials`,
    signal,
    limit: 8,
    key: (credential) => credential.id,
    columns: [
      { title: "Token", kind: "main", cell: ({ id }) => code(`${id}…`) },
      {
        title: "State",
        cell: (it) =>
          twoLines(badge(it.state), it.state === "retiring" && ["Ends ", when(it.retires_at)]),
      },
      { title: "Created", cell: (it) => when(it.created_at) },
      { title: "Last used", cell: (it) => (it.in_use ? "In use now" : when(it.last_used_at)) },
    ],
    empty: () => emptyState("keys", "No credentials", "Rotate the agent to give it one."),
  });
}
