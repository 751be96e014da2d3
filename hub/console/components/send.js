// Sending a command, to one agent or to many.

import { newIdempotencyKey, post, request } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { clip, count, exactDuration, number, words } from "../core/format.js";
import { nameChips } from "./badge.js";
import { button, ignoreDoubleClicks } from "./button.js";
import { commandFields, readCommand, timingFields } from "./command-fields.js";
import { showCommand } from "./command.js";
import { ask, openDialog } from "./dialog.js";
import { field, form, input, submitButton } from "./form.js";
import { code, facts } from "./layout.js";
import { describeRollout, readRollout, rolloutFields } from "./rollout.js";
import { toast } from "./toast.js";

/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Agent, Command, DryRun } from "../core/types.js" */
/** @typedef {ReturnType<typeof readCommand> & ReturnType<typeof readRollout>} Plan */

const NAMES_SHOWN = 60;

/** @param {Agent} agent */
export function takesCommands({ status }) {
  return status === "active" || status === "frozen";
}

/**
 * @param {ProjectVisit} visit
 * @param {Agent} agent
 * @param {string} [name] A command to start with.
 */
export async function sendToAgent(visit, agent, name) {
  const path = `${visit.path}/agents/${agent.id}`;
  const fields = await commandFields(path, { name });
  if (visit.signal.aborted) return;
  const idempotencyKey = newIdempotencyKey();
  ask({
    title: `Send a command to ${agent.name}`,
    text: !agent.online && "It is not online. The command waits until it is.",
    fields: [fields, timingFields()],
    confirm: "Send",
    /** @returns {Promise<Command>} */
    submit: (entries) =>
      request("POST", `${path}/commands`, {
        body: readCommand(entries),
        idempotencyKey,
        exact: true,
      }),
    done: (command) => showCommand(visit, command),
  });
}

/**
 * Asks what to send, shows whom it would reach, and leads to the batch.
 * @param {ProjectVisit} visit
 * @param {{selector?: string, agents?: Agent[]}} [target] Without `agents`, it asks for labels.
 */
export async function sendToMany(visit, { selector, agents } = {}) {
  const fields = await commandFields(visit.path, { limit: 1000 });
  if (visit.signal.aborted) return;
  const [path, idempotencyKey] = [`${visit.path}/commands`, newIdempotencyKey()];
  const labels = input("selector", {
    required: true,
    value: selector,
    placeholder: "role=web, zone!=eu",
  });
  const whom = agents
    ? nameChips(agents.map(({ name }) => name))
    : field("Agents with these labels", labels);

  /** @param {object} body */
  async function send(body) {
    /** @type {{batch: string, count: number, skipped_count: number}} */
    const sent = await request("POST", path, { body, idempotencyKey });
    if (sent.count === 0)
      throw new Error("Nothing was sent, because no agent can take it any more.");
    if (sent.skipped_count > 0) toast(`Skipped ${count(sent.skipped_count, "agent")}.`);
    location.assign(visit.link(`batches/${sent.batch}`));
  }

  const title = `Send a command to ${agents ? count(agents.length, "agent") : "many agents"}`;
  const dialog = openDialog(title, (close) => {
    const next = submitButton("Review");
    const draft = form(
      [whom, fields, rolloutFields(!agents), timingFields()],
      [button("Cancel", close), next],
      async (entries) => {
        const plan = { ...readCommand(entries), ...readRollout(entries) };
        const body = agents
          ? { ...plan, agents: agents.map(({ id }) => id) }
          : { ...plan, selector: entries.list("selector").join(",") };
        /** @type {DryRun} */
        const match = await post(path, { ...body, dry_run: true });
        if (match.count === 0) throw new Error(whyNobody(plan, match));
        const back = () => {
          turnTo(title, draft);
          next.focus();
        };
        const buttons = [button("Back", back), submitButton("Send")];
        const whom = `${plan.any ? "any one of " : ""}${count(match.count, "agent")}`;
        // "Send" may appear just where "Review" was clicked.
        const confirmation = ignoreDoubleClicks(
          form(review(plan, match), buttons, () => send(body)),
        );
        turnTo(`Run ${plan.name} on ${whom}?`, confirmation);
      },
    );
    return draft;
  });
  dialog.classList.add("roomy");

  /**
   * The focus goes to the heading, so that a key that is still down does not send.
   * @param {string} question
   * @param {HTMLElement} step
   */
  function turnTo(question, step) {
    const heading = h("h2", { id: dialog.firstElementChild?.id, tabindex: -1 }, question);
    fill(dialog, heading, step);
    heading.focus();
  }
}

/**
 * @param {Plan} plan
 * @param {DryRun} match
 */
function whyNobody({ online }, match) {
  if (match.skipped_count > 0) return `No agent can take it: ${skippedNames(match, 5).join(", ")}.`;
  return online ? "No agent with those labels is online." : "No agent has those labels.";
}

/**
 * @param {DryRun} match
 * @param {number} most
 */
function skippedNames({ skipped }, most) {
  return skipped.slice(0, most).map((it) => `${it.agent_name} (${words(it.code).toLowerCase()})`);
}

/**
 * @param {Plan} plan
 * @param {DryRun} match
 */
function review(plan, match) {
  const { agents, skipped_count } = match;
  const offline = agents.filter(({ online }) => !online).length;
  const names = agents
    .slice(0, NAMES_SHOWN)
    .map((it) => it.agent_name + (it.online ? "" : " (offline)"));
  const atLeast = agents.length < match.count ? "At least " : "";
  return facts([
    ["Agents", nameChips(names, match.count, NAMES_SHOWN)],
    [
      "Offline",
      offline > 0 &&
        !plan.any &&
        `${atLeast}${number(offline)}. The command waits ${exactDuration(plan.ttl_seconds ?? 3600)} for each.`,
    ],
    ["Skipped", skipped_count > 0 && nameChips(skippedNames(match, NAMES_SHOWN), skipped_count)],
    ["Arguments", plan.args === undefined ? "None" : code(clip(JSON.stringify(plan.args), 500))],
    ["Order", describeRollout(plan)],
    ["May run", exactDuration(plan.timeout_seconds ?? 60)],
  ]);
}
