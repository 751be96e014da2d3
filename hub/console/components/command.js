// Sending a command, and following it to its result.

import { get, messageOf, post, request } from "../core/api.js";
import { h, redraw } from "../core/dom.js";
import { clip, count, duration } from "../core/format.js";
import { parseExact, showData } from "../core/json.js";
import { poll } from "../core/poll.js";
import { badge } from "./badge.js";
import { button } from "./button.js";
import { dataBlocks } from "./data.js";
import { ask, openDialog } from "./dialog.js";
import { choice, field, folded, input } from "./form.js";
import { code, facts, muted } from "./layout.js";
import { copyable } from "./secret.js";
import { when } from "./time.js";
import { toast } from "./toast.js";

/** @import { Content } from "../core/dom.js" */
/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Agent, Command } from "../core/types.js" */
/** @import { Column } from "./list.js" */

const MEANINGS = new Map(
  Object.entries({
    queued: "Waiting for the agent.",
    sent: "The agent has it.",
    expired: "It was never sent.",
    interrupted: "It was sent, and whether it ran is unknown.",
  }),
);

/**
 * @param {ProjectVisit} visit
 * @param {Agent} agent
 */
export function sendToAgent(visit, agent) {
  compose({
    title: `Send a command to ${agent.name}`,
    text: !agent.online && "It is not online. The command waits until it is.",
    path: `${visit.path}/agents/${agent.id}/commands`,
    done: (/** @type {Command} */ command) => showCommand(visit, command),
  });
}

/**
 * @param {ProjectVisit} visit
 * @param {string} [selector]
 */
export function sendToMatching(visit, selector) {
  const control = input("selector", {
    required: true,
    value: selector,
    placeholder: "role=web, zone!=eu",
  });
  compose({
    title: "Send a command to many agents",
    target: field(
      "Agents with these labels",
      control,
      "Those that are offline get it when they connect.",
    ),
    path: `${visit.path}/commands`,
    done(/** @type {{batch: string, count: number, skipped_count: number}} */ sent) {
      const skipped =
        sent.skipped_count > 0 ? ` Skipped ${count(sent.skipped_count, "agent")}.` : "";
      if (sent.count === 0)
        return toast(`Nothing was sent.${skipped || " No agent has those labels."}`, "bad");
      toast(`Queued for ${count(sent.count, "agent")}.${skipped}`);
      location.assign(visit.link("commands", { batch: sent.batch }));
    },
  });
}

/**
 * @template T
 * @param {{title: string, text?: Content, target?: HTMLElement, path: string, done: (sent: T) => void}} options
 */
function compose({ title, text, target, path, done }) {
  // One key for the dialog: pressing Send again after a lost answer must not run it twice.
  const idempotencyKey = crypto.getRandomValues(new Uint32Array(4)).join("-");
  const seconds = (/** @type {string} */ name, /** @type {number} */ value) =>
    input(name, { type: "number", min: 1, value });
  ask({
    title,
    text,
    fields: [
      target,
      field("Command", input("name", { required: true, placeholder: "restart" })),
      field(
        "Arguments",
        h("textarea", {
          name: "args",
          rows: 3,
          spellcheck: "false",
          placeholder: '{"service": "nginx"}',
        }),
        "Optional. Any JSON value.",
      ),
      folded(
        "Timing and retries",
        h(
          "div",
          { class: "pairs" },
          field("May wait (seconds)", seconds("ttl", 3600)),
          field("May run (seconds)", seconds("timeout", 60)),
        ),
        choice({ name: "retry" }, "Send it again if the agent restarts", "It may then run twice."),
      ),
    ],
    confirm: "Send",
    /** @returns {Promise<T>} */
    async submit(entries) {
      const body = {
        selector: target && entries.list("selector").join(","),
        name: entries.text("name"),
        args: parseArguments(entries.text("args")),
        ttl_seconds: entries.number("ttl"),
        timeout_seconds: entries.number("timeout"),
        retry: entries.ticked("retry").length > 0,
      };
      return request("POST", path, { body, idempotencyKey, exact: true });
    },
    done,
  });
}

/** @param {string} text */
function parseArguments(text) {
  try {
    return text ? parseExact(text) : undefined;
  } catch (cause) {
    throw new Error(`The arguments are not JSON (text needs quotes). ${messageOf(cause)}`, {
      cause,
    });
  }
}

/**
 * @param {ProjectVisit} visit
 * @param {Command} first
 */
function showCommand(visit, first) {
  const path = `${visit.path}/commands/${first.id}`;
  openDialog(`${first.name} on ${first.agent_name}`, (close, signal) => {
    const view = h("div", { class: "stack", "aria-live": "polite" });
    const cancel = button("Cancel the command", () => post(`${path}/cancel`), { look: "danger" });
    let command = first;
    const show = () => {
      redraw(view, command, () => details(command));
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
    const dismiss = button("Close", close);
    dismiss.autofocus = true;
    return [view, h("div", { class: "buttons" }, cancel, dismiss)];
  });
}

/** @param {Command} command */
function details(command) {
  const { state, args, args_base64, args_preview, error, result, finished_at } = command;
  const meaning = command.cancel_requested && !finished_at ? "Asked to stop." : MEANINGS.get(state);
  // A program's output reads better without JSON's quotes and escapes.
  const output =
    typeof result === "string"
      ? copyable("Result", result)
      : dataBlocks("Result", resultOf(command));
  return [
    facts([
      ["State", [badge(state), " ", muted(meaning)]],
      ["Created", when(command.created_at)],
      ["Took", took(command)],
      ["Id", code(command.id)],
    ]),
    (args !== null || args_base64) &&
      dataBlocks("Arguments", { value: args, base64: args_base64, preview: args_preview }),
    error && h("p", { class: "notice bad" }, error),
    (result !== null || command.result_base64) && output,
  ];
}

/** @param {Command} command */
function resultOf({ result, result_base64, result_preview }) {
  return { value: result, base64: result_base64, preview: result_preview };
}

/** @param {Command} command */
function took({ created_at, finished_at }) {
  if (!finished_at) return null;
  const ms = Math.max(0, Date.parse(finished_at) - Date.parse(created_at));
  return ms < 1000 ? `${ms} ms` : duration(ms / 1000);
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
    {
      title: "Outcome",
      cell(command) {
        const { error, result, result_base64 } = command;
        if (error) return muted(clip(error, 60));
        return (result !== null || result_base64) && code(clip(showData(resultOf(command)), 60));
      },
    },
    { title: "Created", cell: ({ created_at }) => when(created_at) },
  ];
}
