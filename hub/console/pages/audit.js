import { chips } from "../components/badge.js";
import { button } from "../components/button.js";
import { openDialog } from "../components/dialog.js";
import { emptyState } from "../components/empty.js";
import { FilterBox, PeriodBoxes } from "../components/filters.js";
import { icon } from "../components/icon.js";
import { code, pageHeader, twoLines } from "../components/layout.js";
import { List } from "../components/list.js";
import { copyable } from "../components/secret.js";
import { get } from "../core/api.js";
import { h } from "../core/dom.js";
import { clip, dateAndTime, number } from "../core/format.js";
import { rememberQuery } from "../core/route.js";

/** @import { ProjectVisit } from "../core/session.js" */
/** @import { AuditEntry } from "../core/types.js" */

/** @param {ProjectVisit} visit */
export function auditPage(visit) {
  const { query, signal, link } = visit;
  const isHubWide = visit.me.hub !== null && query.has("hub");
  const action = new FilterBox(
    {
      label: "Action",
      placeholder: "Action, such as agent.revoked",
      symbol: "search",
      value: query.get("action"),
      signal,
    },
    narrow,
  );
  const actor = new FilterBox(
    {
      label: "Actor",
      placeholder: "Actor's name, id or prefix",
      symbol: "members",
      value: query.get("actor"),
      signal,
    },
    narrow,
  );
  const target = new FilterBox(
    {
      label: "Target",
      placeholder: "Target's name, id or prefix",
      symbol: "agents",
      value: query.get("target"),
      signal,
    },
    narrow,
  );
  const period = new PeriodBoxes(query, narrow);
  /** @type {(box: FilterBox, value: string, content: string | HTMLElement) => HTMLElement} */
  const pick = (box, value, content) => {
    const onclick = () => {
      box.value = value;
      narrow();
    };
    return h("button", { class: "link", title: `Show only ${value}`, onclick }, content);
  };

  /** @type {List<AuditEntry>} */
  const list = new List({
    label: "Audit log",
    path: isHubWide ? "audit" : `${visit.path}/audit`,
    signal,
    query: () => ({
      action: action.value && action.value.replace(/\*?$/, "*"),
      actor: actor.value,
      target: target.value,
      ...period.value,
    }),
    key: (entry) => entry.number,
    columns: [
      {
        title: "Action",
        kind: "main",
        cell: (it) =>
          twoLines(pick(action, it.action, it.action), h("time", {}, dateAndTime(it.time))),
      },
      {
        title: "Actor",
        cell: (it) => twoLines(pick(actor, it.actor, it.actor_name ?? it.actor), it.address),
      },
      isHubWide && { title: "Project", cell: (it) => it.project },
      {
        title: "Target",
        cell: (it) =>
          it.target && twoLines(pick(target, it.target, code(it.target)), targetLink(it)),
      },
      { title: "Detail", cell: detail },
    ],
    empty: () =>
      emptyState(
        "audit",
        "No entries match",
        isHubWide
          ? "Try fewer filters."
          : "Try fewer filters. This log has only what was done in this project.",
      ),
  });

  function narrow() {
    rememberQuery({
      hub: isHubWide || null,
      action: action.value,
      actor: actor.value,
      target: target.value,
      ...period.value,
    });
    list.restart();
  }

  return [
    pageHeader(
      "Audit log",
      isHubWide
        ? "Who changed what in any project, and every login."
        : "Who changed what in this project.",
      visit.me.hub && [
        h(
          "a",
          { class: "button", href: link("audit", { hub: !isHubWide || null }) },
          isHubWide ? "Show this project" : "Show the whole hub",
        ),
        button("Verify", verify, { symbol: "check" }),
      ],
    ),
    h(
      "div",
      { class: "card" },
      h("div", { class: "toolbar" }, action.element, actor.element, target.element),
      h("div", { class: "toolbar" }, period.elements),
      list.element,
    ),
  ];
}

/** @param {AuditEntry} entry */
function targetLink({ action, project, target }) {
  if (action === "agent.forgotten") return false;
  const link = (/** @type {string} */ page, /** @type {string} */ text) =>
    project && h("a", { href: `#/p/${project}/${page}/${target}` }, text);
  if (target?.startsWith("agt_")) return link("agents", "Open the agent");
  return target?.startsWith("bat_") && link("batches", "Open the batch");
}

/** @param {AuditEntry} entry */
function detail(entry) {
  const given = Object.entries(entry.detail ?? {}).filter(
    ([, value]) => value !== null && JSON.stringify(value) !== "{}",
  );
  const texts = given.map(
    ([name, value]) => `${name}: ${typeof value === "string" ? value : JSON.stringify(value)}`,
  );
  return (
    texts.length > 0 &&
    h("span", { title: texts.join("\n") }, chips(texts.map((text) => clip(text, 80))))
  );
}

async function verify() {
  /** @type {{ok: boolean, entries: number, head: string | null, broken_at: number | null, problem: string | null, first: number, pruned_through: string | null}} */
  const { ok, entries, head, broken_at, problem, first, pruned_through } =
    await get("audit/verify");
  openDialog(ok ? "The audit log is intact" : "The audit log has been tampered with", (close) => [
    ok
      ? h(
          "p",
          { class: "notice good" },
          icon("check"),
          `All ${number(entries)} entries of the hub verify.`,
        )
      : h("p", { class: "notice bad" }, icon("warning"), `At entry ${broken_at}: ${problem}`),
    ok &&
      pruned_through &&
      h(
        "p",
        { class: "muted" },
        `The log starts at entry ${number(first)}. Retention has deleted the earlier ones, up to ${dateAndTime(pruned_through)}.`,
      ),
    ok && head && copyable("Keep this head elsewhere, to detect later removals", head),
    h("div", { class: "buttons" }, button("Close", close)),
  ]);
}
