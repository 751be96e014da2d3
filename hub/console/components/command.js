// Following a command to its result, in a dialog or as a row of a table.

import { get, post } from "../core/api.js";
import { h, redraw } from "../core/dom.js";
import { clip } from "../core/format.js";
import { poll } from "../core/poll.js";
import { argumentsOf, gist, resultOf, scriptResultOf, took } from "../core/result.js";
import { plain } from "../core/terminal.js";
import { badge } from "./badge.js";
import { button } from "./button.js";
import { dataBlocks } from "./data.js";
import { openDialog } from "./dialog.js";
import { folded } from "./form.js";
import { LiveFacts, code, muted, twoLines } from "./layout.js";
import { Output, WHOLE } from "./output.js";
import { progressText, progressView } from "./progress.js";
import { copyable, copyableBlock } from "./secret.js";
import { when } from "./time.js";

/** @import { Content } from "../core/dom.js" */
/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Command } from "../core/types.js" */
/** @import { Column } from "./table.js" */

const MEANINGS = new Map(
  Object.entries({
    held: "Its batch has not released it yet.",
    queued: "Waiting for the agent.",
    sent: "The agent has it.",
    expired: "It was never sent.",
    interrupted: "It was sent, and whether it ran is unknown.",
  }),
);

/**
 * @param {ProjectVisit} visit
 * @param {string} id
 */
export async function openCommand(visit, id) {
  /** @type {Command} */
  const command = await get(`${visit.path}/commands/${id}`, { exact: true });
  if (!visit.signal.aborted) showCommand(visit, command);
}

/**
 * @param {ProjectVisit} visit
 * @param {Command} first
 */
export function showCommand(visit, first) {
  const path = `${visit.path}/commands/${first.id}`;
  const dialog = openDialog(`${first.name} on ${first.agent_name}`, (close, signal) => {
    const [about, output] = [new LiveFacts(), new Output("Output", WHOLE)];
    const outputBlock = copyableBlock("Output", output.element, output.legend);
    const outcome = h("div", { class: "stack", "aria-live": "polite" });
    const cancel = button("Cancel the command", () => post(`${path}/cancel`), { look: "danger" });
    let command = first;
    /** The state in which all output had been read. A late result may bring more. */
    let completeAs = "";
    const show = () => {
      about.show(commandFacts(visit, command));
      redraw(outcome, [command.state, command.finished_at], () => outcomeBlocks(command));
      const script = completeAs === command.state && output.isEmpty && scriptResultOf(command);
      outputBlock.hidden = output.isEmpty && !(script && script.stdout + script.stderr);
      if (script) output.showResult(script);
      cancel.hidden =
        !visit.can("commands:send") || command.finished_at !== null || command.cancel_requested;
    };
    show();
    poll({ signal, every: 500 }, async (signal) => {
      // A late result still settles an interrupted command.
      if (command.finished_at && command.state !== "interrupted") return;
      command = await get(path, { signal, exact: true });
      show();
    });
    poll({ signal, every: 100, restFactor: 0 }, async (signal, wait) => {
      if (completeAs === command.state) return;
      const wasEmpty = output.isEmpty;
      const { complete, state } = await output.read(path, signal, wait);
      if (complete) completeAs = state;
      show();
      // It could not scroll while it was hidden.
      if (wasEmpty) output.scrollToEnd();
    });
    const dismiss = button("Close", close);
    dismiss.autofocus = true;
    const given = argumentsOf(first);
    return [
      about.element,
      given && dataBlocks("Arguments", given),
      outputBlock,
      outcome,
      h("div", { class: "buttons" }, cancel, dismiss),
    ];
  });
  dialog.classList.add("wide");
  // A link to the page that is open draws nothing anew, so it would leave the dialog over it.
  dialog.addEventListener("click", ({ target }) => {
    if (target instanceof Element && target.closest("a")?.href === location.href) dialog.close();
  });
}

/**
 * @param {ProjectVisit} visit
 * @param {Command} command
 * @returns {[string, Content][]}
 */
function commandFacts(visit, command) {
  const { state, progress, batch, finished_at } = command;
  const meaning = command.cancel_requested && !finished_at ? "Asked to stop." : MEANINGS.get(state);
  return [
    ["State", [badge(state), " ", muted(meaning)]],
    ["Progress", progress && progressView(progress)],
    ["Took", took(command)],
    ["Exit code", scriptResultOf(command)?.exit_code?.toString()],
    ...originFacts(visit, command),
    ["Batch", batch && h("a", { href: visit.link(`batches/${batch}`) }, code(batch))],
    ["Id", code(command.id)],
  ];
}

/**
 * @param {ProjectVisit} visit
 * @param {Pick<Command, "created_at" | "sent_by" | "sent_by_name" | "metadata">} sent A command or a batch.
 * @returns {[string, Content][]}
 */
export function originFacts(
  { me, can, link },
  { created_at, sent_by: actor, sent_by_name, metadata },
) {
  const sender = actor && (actor === me.user.id ? "You" : (sent_by_name ?? code(actor)));
  const notes = JSON.stringify(metadata);
  return [
    ["Created", when(created_at)],
    [
      "Sent by",
      sender && can("audit:read") ? h("a", { href: link("audit", { actor }) }, sender) : sender,
    ],
    ["Metadata", notes !== "{}" && code(plain(notes))],
  ];
}

/**
 * The error and the result. A program's is folded away, since its output says the same as text.
 * @param {Command} command
 */
export function outcomeBlocks(command) {
  const [result, { error }] = [resultOf(command), command];
  const blocks =
    typeof command.result === "string"
      ? [copyable("Result", plain(command.result))]
      : result && dataBlocks("Result", result);
  return [
    error && h("p", { class: "notice bad" }, plain(error)),
    scriptResultOf(command) ? folded("The result as JSON", blocks) : blocks,
  ];
}

/**
 * @param {ProjectVisit} visit
 * @param {boolean} showAgent
 * @returns {(Column<Command> | false)[]}
 */
export function commandColumns(visit, showAgent) {
  return [
    {
      title: "Command",
      kind: "main",
      cell: (command) =>
        h("button", { class: "link", onclick: () => showCommand(visit, command) }, command.name),
    },
    showAgent && {
      title: "Agent",
      cell: (it) => h("a", { href: visit.link(`agents/${it.agent_id}`) }, it.agent_name),
    },
    { title: "State", cell: ({ state }) => badge(state) },
    { title: "Outcome", cell: outcomeCell },
    {
      title: "Created",
      cell: (it) => twoLines(when(it.created_at), it.sent_by_name ?? it.sent_by),
    },
  ];
}

/** @param {Command} command */
export function outcomeCell(command) {
  const { progress, finished_at, error } = command;
  if (!finished_at) return progress && muted(clip(progressText(progress), 60));
  const text = gist(command, 60);
  return text && (error ? muted(text) : code(text));
}
