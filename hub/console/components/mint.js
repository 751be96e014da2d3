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

/** @param {string} url */
function isLoopback(url) {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(new URL(url).hostname);
}

/**
 * The variables that point an agent or the command line at this hub.
 * @param {ProjectVisit} visit
 */
export function hubVariables({ publicUrl, caCert }) {
  const variables = [`LANYARD_URL=${shellWord(publicUrl)}`];
  if (caCert) variables.push(`LANYARD_CA_CERT=${shellWord(caCert)}`);
  if (publicUrl.startsWith("http:") && !isLoopback(publicUrl)) {
    variables.push("LANYARD_ALLOW_PLAINTEXT=true");
  }
  return variables;
}

/**
 * A warning, if those variables cannot work on another machine.
 * @param {ProjectVisit} visit
 */
export function loopbackWarnings({ publicUrl }) {
  const text = `${publicUrl} works only on the hub's machine. For agents elsewhere, start the hub with --listen, --public-url and --tls-auto.`;
  return isLoopback(publicUrl) ? [h("p", { class: "notice warn" }, icon("warning"), text)] : [];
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
    ...loopbackWarnings(visit),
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
