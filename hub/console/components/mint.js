// Minting an agent, and showing the command that starts it.

import { get, post } from "../core/api.js";
import { h, redraw } from "../core/dom.js";
import { shellWord } from "../core/format.js";
import { poll } from "../core/poll.js";
import { ask } from "./dialog.js";
import { expiryField, labelsField, readExpiry, readLabels } from "./fields.js";
import { field, input } from "./form.js";
import { icon } from "./icon.js";
import { copyable, showOnce } from "./secret.js";

/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Agent, MintedAgent } from "../core/types.js" */

/** @param {ProjectVisit} visit */
export function mintAgent(visit) {
  ask({
    title: "Mint an agent",
    text: "It gets a credential of its own, which you can freeze, rotate or revoke at any time.",
    fields: [
      field("Name", input("name", { required: true, placeholder: "web-1" })),
      labelsField(),
      expiryField("never"),
    ],
    confirm: "Mint agent",
    submit: (entries) =>
      post(`${visit.path}/agents`, {
        name: entries.text("name"),
        labels: readLabels(entries),
        expires_at: readExpiry(entries),
      }),
    done: (/** @type {MintedAgent} */ agent) =>
      showOnce(`Start ${agent.name}`, (closed) => [
        ...credentialBlocks(visit, agent),
        arrival(visit, agent, closed),
      ]),
  });
}

/**
 * The variables that point an agent at this hub.
 * @param {ProjectVisit} visit
 */
export function hubVariables({ publicUrl }) {
  const { protocol, hostname } = new URL(publicUrl);
  const isLoopback = /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
  const variables = [`LANYARD_URL=${shellWord(publicUrl)}`];
  return protocol === "http:" && !isLoopback
    ? [...variables, "LANYARD_ALLOW_PLAINTEXT=true"]
    : variables;
}

/**
 * @param {ProjectVisit} visit
 * @param {MintedAgent} agent
 */
export function credentialVariables(visit, agent) {
  return [
    ...hubVariables(visit),
    `LANYARD_TOKEN=${agent.token}`,
    `LANYARD_SECRET=${agent.hmac_secret}`,
  ];
}

/**
 * @param {ProjectVisit} visit
 * @param {MintedAgent} agent
 */
export function credentialBlocks(visit, agent) {
  const variables = credentialVariables(visit, agent);
  return [
    copyable("Run this on the machine", [...variables, "lanyard-agent run"].join(" \\\n")),
    copyable("Or save it as an environment file that only its user can read", variables.join("\n")),
  ];
}

/**
 * @param {ProjectVisit} visit
 * @param {Agent} minted
 * @param {AbortSignal} signal
 */
function arrival({ path }, minted, signal) {
  const line = h("div", { role: "status" });
  const show = (/** @type {Agent} */ { online }) =>
    redraw(line, online, () =>
      online
        ? h("p", { class: "notice good" }, icon("check"), "It is online.")
        : h(
            "p",
            { class: "notice" },
            h("span", { class: "spinner" }),
            "Waiting for it to connect…",
          ),
    );
  show(minted);
  poll({ signal, every: 1000 }, async (signal) =>
    show(await get(`${path}/agents/${minted.id}`, { signal })),
  );
  return line;
}
