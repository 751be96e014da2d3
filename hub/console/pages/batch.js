import { badge } from "../components/badge.js";
import { allowedFor, batchButtons } from "../components/batch-actions.js";
import { outcomesCard } from "../components/batch-outcomes.js";
import { runningCard } from "../components/batch-running.js";
import { batchBar, endedCount, showCounts } from "../components/batch-status.js";
import { waitingCard } from "../components/batch-waiting.js";
import { ignoreDoubleClicks } from "../components/button.js";
import { originFacts } from "../components/command.js";
import { dataBlocks } from "../components/data.js";
import { icon } from "../components/icon.js";
import { LiveFacts, backLink, card, code, pageHeader } from "../components/layout.js";
import { describeRollout } from "../components/rollout.js";
import { when } from "../components/time.js";
import { get } from "../core/api.js";
import { h, redraw } from "../core/dom.js";
import { count, exactDuration, number } from "../core/format.js";
import { poll } from "../core/poll.js";
import { argumentsOf } from "../core/result.js";
import { plain } from "../core/terminal.js";

/** @import { Content } from "../core/dom.js" */
/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Batch } from "../core/types.js" */

/**
 * One request waits for the batch to change. Each card asks for more only once it has.
 * @param {ProjectVisit} visit
 * @param {string} id
 */
export async function batchPage(visit, id) {
  const { signal } = visit;
  const path = `${visit.path}/batches/${id}`;
  /** @type {Batch} */
  let batch = await get(path, { signal, exact: true });
  const current = () => batch;
  const [state, ended, bar] = [h("span", { role: "status" }), h("span"), h("div")];
  const buttons = ignoreDoubleClicks(h("div", { class: "buttons" }));
  const [reason, advice, counts] = [h("strong"), h("span"), h("div", { class: "counts" })];
  const notice = h(
    "p",
    { class: "notice", role: "status" },
    icon("warning"),
    h("span", {}, reason, " ", advice),
  );
  const about = new LiveFacts();

  function show() {
    redraw(state, batch.state, () => badge(batch.state));
    redraw(
      ended,
      [endedCount(batch), batch.total],
      () => `${number(endedCount(batch))} of ${number(batch.total)} ended`,
    );
    redraw(buttons, [batch.state, allowedFor(batch)], () => batchButtons(visit, current));
    redraw(bar, batch.counts, () => batchBar(batch));
    showCounts(counts, visit, batch);
    const [why, what] = [plain(batch.reason ?? ""), adviceOn(visit, batch)];
    redraw(reason, why, () => why);
    redraw(advice, [what, batch.retried_as], () =>
      batch.retried_as
        ? h("a", { href: visit.link(`batches/${batch.retried_as}`) }, "Open the retry")
        : what,
    );
    notice.hidden = !why && !what && !batch.retried_as;
    notice.className = `notice ${batch.state === "halted" ? "bad" : "quiet"}`;
    about.show(batchFacts(visit, batch));
  }
  show();
  poll({ signal, every: 150, restFactor: 0 }, async (signal, wait) => {
    batch = await get(path, { query: { version: batch.version, wait }, signal, exact: true });
    show();
  });

  const given = argumentsOf(batch);
  return [
    backLink("Batches", visit.link("batches")),
    pageHeader(batch.name, h("span", { class: "buttons" }, state, ended), buttons),
    notice,
    h("section", { class: "card padded", "aria-label": "Progress" }, bar, counts),
    runningCard(visit, current),
    h(
      "div",
      { class: "split main-first" },
      h("div", { class: "stack" }, outcomesCard(visit, current)),
      h(
        "div",
        { class: "stack" },
        waitingCard(visit, current, "queued"),
        waitingCard(visit, current, "held"),
        card(
          "Details",
          null,
          about.element,
          given && h("div", { class: "padded" }, dataBlocks("Arguments", given)),
        ),
      ),
    ),
  ];
}

/**
 * What happens next, where that is not plain from the counts.
 * @param {ProjectVisit} visit
 * @param {Batch} batch
 */
function adviceOn(visit, batch) {
  const { state, counts, any } = batch;
  const allowed = allowedFor(batch);
  const running = count(counts.sent, "running command");
  if (state === "running") {
    return any && counts.held > 0 ? "Waiting for an agent that is online and has a free slot." : "";
  }
  if (state === "cancelled") return counts.sent > 0 ? `Waiting for ${running} to stop.` : "";
  if (!allowed.resume) return "";
  if (!visit.can("commands:send")) return "Nothing more starts until it is resumed.";
  if (allowed.mustWait) {
    return `Nothing more starts.${allowed.retry ? ` You can retry once the ${running} ${counts.sent === 1 ? "has" : "have"} ended.` : ""}`;
  }
  return counts.failed + counts.interrupted > 0
    ? "Resume goes on without the agents that failed. Retry includes them."
    : "Nothing more starts until it is resumed.";
}

/**
 * @param {ProjectVisit} visit
 * @param {Batch} batch
 * @returns {[string, Content][]}
 */
function batchFacts(visit, batch) {
  const { selector: labels, retry_of, stopped_at, finished_at } = batch;
  return [
    [
      "Agents",
      labels
        ? h("a", { href: visit.link("agents", { labels }) }, code(labels))
        : `A list of ${number(batch.total)}`,
    ],
    ["Order", describeRollout(batch)],
    ["May wait", exactDuration(batch.ttl_seconds)],
    ["May run", exactDuration(batch.timeout_seconds)],
    ["After a restart", batch.retry && "It is sent again"],
    ...originFacts(visit, batch),
    ["Stopped", stopped_at && when(stopped_at)],
    ["Finished", finished_at && when(finished_at)],
    ["Retry of", retry_of && h("a", { href: visit.link(`batches/${retry_of}`) }, code(retry_of))],
    ["Id", code(batch.id)],
  ];
}
