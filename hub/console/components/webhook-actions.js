// Creating and changing webhooks.

import { getAll, patch, post, remove } from "../core/api.js";
import { h } from "../core/dom.js";
import { ask } from "./dialog.js";
import { graceField } from "./fields.js";
import { choice, field, input } from "./form.js";
import { copyable, showOnce } from "./secret.js";
import { toast } from "./toast.js";

/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Webhook } from "../core/types.js" */
/** @import { Entries } from "./form.js" */
/** @import { Action } from "./menu.js" */

/** @param {ProjectVisit} visit */
export async function addWebhook(visit) {
  const blank = {
    url: "",
    description: "",
    types: ["agent.*", "security.*", "command.*", "batch.*"],
    event_names: [],
  };
  ask({
    title: "Add a webhook",
    fields: await fields(visit, blank),
    confirm: "Add webhook",
    submit: (entries) => post(`${visit.path}/webhooks`, read(entries)),
    done: showSecret,
  });
}

/**
 * @param {ProjectVisit} visit
 * @param {Webhook} webhook
 * @returns {Action[]}
 */
export function webhookActions(visit, webhook) {
  const path = `${visit.path}/webhooks/${webhook.id}`;
  const isPaused = webhook.status === "paused";
  const edit = async () =>
    ask({
      title: "Edit the webhook",
      fields: await fields(visit, webhook),
      confirm: "Save",
      submit: (entries) => patch(path, read(entries)),
      done: () => toast("Saved the webhook."),
    });
  const rotate = () =>
    ask({
      title: "Rotate the signing secret?",
      text: "Until the old secret stops working, requests carry both signatures.",
      fields: graceField("secret"),
      confirm: "Rotate",
      submit: (entries) => post(`${path}/rotate`, { grace_seconds: entries.number("grace") }),
      done: showSecret,
    });
  const destroy = () =>
    ask({
      title: "Delete the webhook?",
      text: `Nothing more is sent to ${webhook.url}, and what is queued is dropped.`,
      confirm: "Delete",
      danger: true,
      submit: () => remove(path),
      done() {
        toast("Deleted the webhook.");
        location.assign(visit.link("webhooks"));
      },
    });
  return [
    {
      label: "Send a test",
      run: () => post(`${path}/test`).then(() => toast("Queued a test message.")),
    },
    { label: "Edit", run: edit },
    { label: isPaused ? "Resume" : "Pause", run: () => patch(path, { paused: !isPaused }) },
    { label: "Rotate secret", run: rotate },
    { label: "Delete", run: destroy, danger: true },
  ];
}

/**
 * @param {ProjectVisit} visit
 * @param {Pick<Webhook, "url" | "description" | "types" | "event_names">} webhook
 */
async function fields({ path }, { url, description, types, event_names }) {
  /** @type {{type: string}[]} */
  const known = await getAll(`${path}/webhook-types`);
  const families = known.map(({ type }) => type.replace(/\..*/, ".*"));
  const offered = [...new Set([...families, ...known.map(({ type }) => type), ...types])].sort();
  const boxes = offered.map((value) =>
    choice({ name: "types", value, checked: types.includes(value) }, value),
  );
  const names = input("event_names", {
    value: event_names.join(", "),
    placeholder: "deploy.*, disk.full",
  });
  return [
    field(
      "URL",
      input("url", {
        type: "url",
        required: true,
        value: url,
        placeholder: "https://example.com/lanyard",
      }),
    ),
    field("Description", input("description", { value: description }), "Optional."),
    h("fieldset", {}, h("legend", {}, "What to send"), h("div", { class: "columns" }, boxes)),
    field("Agents' events with these names", names, "Optional. A trailing * matches any ending."),
  ];
}

/** @param {Entries} entries */
function read(entries) {
  return {
    url: entries.text("url"),
    description: entries.text("description"),
    types: entries.ticked("types"),
    event_names: entries.list("event_names"),
  };
}

/** @param {{secret: string}} webhook */
function showSecret({ secret }) {
  showOnce("Signing secret", () => [
    copyable("Secret", secret),
    h(
      "p",
      { class: "muted" },
      "Your receiver checks each request with it, using any Standard Webhooks library.",
    ),
  ]);
}
