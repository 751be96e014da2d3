// Pausing, resuming, cancelling and retrying a batch.

import { post } from "../core/api.js";
import { h } from "../core/dom.js";
import { count } from "../core/format.js";
import { tally } from "./batch-status.js";
import { button } from "./button.js";
import { ask } from "./dialog.js";
import { facts } from "./layout.js";
import { describeRollout } from "./rollout.js";

/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Batch } from "../core/types.js" */

/**
 * What its state allows.
 * @param {Batch} batch
 */
export function allowedFor({ state, counts, total, retried_as }) {
  const isStopped = state === "paused" || state === "halted";
  return {
    pause: state === "running",
    resume: isStopped,
    cancel: state === "running" || isStopped,
    retry: state !== "running" && !retried_as && counts.succeeded + counts.sent < total,
    // A retry would leave out the commands that are running, however they end.
    mustWait: counts.sent > 0,
  };
}

/**
 * @param {ProjectVisit} visit
 * @param {() => Batch} current
 */
export function batchButtons(visit, current) {
  if (!visit.can("commands:send")) return [];
  const path = `${visit.path}/batches/${current().id}`;
  const allowed = allowedFor(current());
  const likely = current().state === "paused" ? "resume" : "retry";
  /** @type {(action: string) => {look?: "primary"}} */
  const look = (action) => (action === likely ? { look: "primary" } : {});
  const again = button("Retry the rest", () => retry(visit, path, current()), look("retry"));
  again.disabled = allowed.mustWait;
  return [
    allowed.pause && button("Pause", () => post(`${path}/pause`)),
    allowed.resume && button("Resume", () => post(`${path}/resume`), look("resume")),
    allowed.cancel && button("Cancel the batch", () => cancel(path, current()), { look: "danger" }),
    allowed.retry && again,
  ];
}

/**
 * @param {string} path
 * @param {Batch} batch
 */
function cancel(path, { name }) {
  ask({
    title: `Cancel ${name}?`,
    text: "Nothing more starts, and commands that are running are asked to stop. It cannot be resumed.",
    confirm: "Cancel the batch",
    dismiss: "Keep it",
    danger: true,
    submit: () => post(`${path}/cancel`),
    done() {},
  });
}

/**
 * @param {ProjectVisit} visit
 * @param {string} path
 * @param {Batch} batch
 */
function retry(visit, path, batch) {
  const { name, total, counts, any } = batch;
  const rest = tally(batch).filter(({ state }) => state !== "succeeded");
  ask({
    title: any ? `Retry ${name}?` : `Retry ${name} on ${count(total - counts.succeeded, "agent")}?`,
    text: "A new batch takes over from this one, with the same arguments.",
    fields: [
      facts([
        ["Agents", rest.map(({ text }) => text).join(", ")],
        ["Order", describeRollout(batch)],
      ]),
      counts.interrupted > 0 &&
        h("p", { class: "notice warn" }, "A command that was interrupted may have run already."),
    ],
    confirm: "Retry",
    /** @returns {Promise<Batch>} */
    submit: () => post(`${path}/retry`),
    done: ({ id }) => location.assign(visit.link(`batches/${id}`)),
  });
}
