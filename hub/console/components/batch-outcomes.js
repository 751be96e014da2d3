// A batch's outcomes as they arrive: equal ones together, or the latest one by one.

import { get } from "../core/api.js";
import { arrange, h, redraw } from "../core/dom.js";
import { count } from "../core/format.js";
import { Grouping } from "../core/grouping.js";
import { poll } from "../core/poll.js";
import { gist, scriptResultOf, took } from "../core/result.js";
import { plain } from "../core/terminal.js";
import { badge } from "./badge.js";
import { endedCount } from "./batch-status.js";
import { perform } from "./button.js";
import { openCommand, outcomeBlocks, outcomeCell, showCommand } from "./command.js";
import { emptyState } from "./empty.js";
import { Tabs } from "./filters.js";
import { card } from "./layout.js";
import { Output, WHOLE } from "./output.js";
import { copyableBlock } from "./secret.js";
import { Table } from "./table.js";
import { when } from "./time.js";

/** @import { Group } from "../core/grouping.js" */
/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Batch, Command } from "../core/types.js" */

const MOST_LATEST = 50;

/**
 * @param {ProjectVisit} visit
 * @param {() => Batch} current
 */
export function outcomesCard(visit, current) {
  const batch = current().id;
  const grouping = new Grouping();
  const groups = new GroupList(visit, batch);
  const table = latestTable(visit);
  const all = h("a", { href: visit.link("commands", { batch }) }, "All commands of this batch");
  const byAgent = h("div", { class: "list" }, table.element, h("footer", { class: "pager" }, all));
  const note = h("div", {}, h("p", { class: "loading" }, "Loading…"));
  /** @type {[string, string][]} */
  const views = [
    ["grouped", "Grouped"],
    ["latest", "Latest"],
  ];
  const view = new Tabs("Show", views, null, show);
  /** @type {Command[]} Newest first. */
  let latest = [];
  /** @type {string | undefined} */
  let after;
  /** @type {number | undefined} The batch's version when there was nothing more to read. */
  let readAt;

  function show() {
    const isEmpty = latest.length === 0;
    groups.element.hidden = isEmpty || view.value !== "grouped";
    byAgent.hidden = isEmpty || view.value !== "latest";
    groups.show(grouping.groups);
    table.show(byAgent.hidden ? [] : latest);
    const hasEnded = endedCount(current()) > 0 && readAt === current().version;
    redraw(
      note,
      [isEmpty, hasEnded],
      () =>
        isEmpty &&
        (hasEnded
          ? emptyState(
              "commands",
              "No outcomes",
              "No agent took it, or its commands are past retention.",
            )
          : emptyState("commands", "No outcomes yet", "Each appears here when its command ends.")),
    );
  }

  byAgent.hidden = true;
  poll({ signal: visit.signal, every: 250, restFactor: 1 }, async (signal) => {
    const { version } = current();
    if (readAt === version) return;
    const options = { query: { after, limit: 1000 }, signal, exact: true };
    /** @type {{items: Command[], next: string}} */
    const { items, next } = await get(`${visit.path}/batches/${batch}/outcomes`, options);
    signal.throwIfAborted();
    after = next;
    if (items.length === 0) readAt = version;
    for (const command of items) grouping.add(command);
    const arrived = new Map(items.map((command) => [command.id, command]));
    latest = [
      ...[...arrived.values()].reverse(),
      ...latest.filter(({ id }) => !arrived.has(id)),
    ].filter((command, index) => index < MOST_LATEST || table.isInUse(command));
    show();
  });
  return card("Outcomes", view.element, groups.element, byAgent, note);
}

/**
 * @param {ProjectVisit} visit
 * @returns {Table<Command>}
 */
function latestTable(visit) {
  return new Table({
    label: "Latest outcomes",
    key: ({ id }) => id,
    state: ({ state }) => state,
    columns: [
      {
        title: "Agent",
        kind: "main",
        cell: (it) =>
          h("button", { class: "link", onclick: () => showCommand(visit, it) }, it.agent_name),
      },
      { title: "State", cell: ({ state }) => badge(state) },
      { title: "Outcome", cell: outcomeCell },
      { title: "Took", cell: took },
      { title: "Ended", cell: (it) => when(it.finished_at) },
    ],
  });
}

/** A group's agents and output are drawn only while it is open. */
class GroupList {
  element = h("ul", { class: "rows" });
  #visit;
  #batch;
  /** @type {WeakMap<Element, () => void>} */
  #updates = new WeakMap();
  /** @type {Set<string>} */
  #statesSeen = new Set();

  /**
   * @param {ProjectVisit} visit
   * @param {string} batch
   */
  constructor(visit, batch) {
    this.#visit = visit;
    this.#batch = batch;
  }

  /** @param {Group[]} groups */
  show(groups) {
    arrange(this.element, groups, {
      key: (group) => group.number,
      create: (group) => this.#row(group),
      update: (row) => this.#updates.get(row)?.(),
    });
  }

  /** @param {Group} group */
  #row(group) {
    const { state, sample } = group;
    const visit = this.#visit;
    const [who, members, more] = [h("strong"), h("span", { class: "chips" }), h("span")];
    const body = h("div", { class: "stack" });
    const text = sample ? gist(sample, 160) : "Various other results";
    const summary = h("summary", {}, badge(state), who, h("span", { class: "gist" }, text));
    const open = !this.#statesSeen.has(state) && ["failed", "succeeded"].includes(state);
    this.#statesSeen.add(state);
    const details = h("details", { open }, summary, body);

    const update = () => {
      const only = group.size === 1 && group.members[0]?.agent_name;
      redraw(who, [only, group.size], () => only || count(group.size, "agent"));
      redraw(
        body,
        details.open,
        () =>
          details.open &&
          [h("div", { class: "chips" }, members, more), sample && sampleBlocks(sample)].flat(2),
      );
      arrange(members, details.open ? group.members : [], {
        key: ({ id }) => id,
        create: ({ id, agent_name }) =>
          h(
            "button",
            { class: "chip", onclick: () => perform(() => openCommand(visit, id)) },
            agent_name,
          ),
      });
      const rest = group.size - group.members.length;
      const href = visit.link("commands", { batch: this.#batch, state });
      redraw(more, rest, () => rest > 0 && h("a", { href }, `and ${count(rest, "other")}`));
    };
    details.addEventListener("toggle", update);
    const row = h("li", {}, details);
    this.#updates.set(row, update);
    return row;
  }
}

/** @param {Command} command */
function sampleBlocks(command) {
  const script = scriptResultOf(command);
  if (!script) return outcomeBlocks(command);
  const output = new Output("Output", WHOLE);
  output.showResult(script);
  // How a program ended is at the end of what it wrote.
  requestAnimationFrame(() => output.scrollToEnd());
  return [
    !output.isEmpty && copyableBlock("Output", output.element, output.legend),
    command.error && h("p", { class: "notice bad" }, plain(command.error)),
  ];
}
