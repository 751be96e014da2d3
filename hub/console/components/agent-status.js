// An agent's state, in words.

import { h } from "../core/dom.js";
import { words } from "../core/format.js";
import { badge } from "./badge.js";
import { icon } from "./icon.js";

/** @import { Agent } from "../core/types.js" */

const DISCONNECT_REASONS = new Map(
  Object.entries({
    address_not_allowed: "Its policy does not allow its address",
    bad_nonce: "A frame was replayed or out of order",
    bad_signature: "A frame's signature did not verify",
    closed: "The agent closed the connection",
    connection_lost: "The connection broke",
    expired: "It expired",
    frame_too_large: "It sent a frame that was too large",
    frozen: "It was frozen",
    hub_restarting: "The hub restarted",
    malformed: "It sent a malformed frame",
    node_lost: "The hub node that held it went away",
    replaced: "A newer connection took over",
    revoked: "It was revoked",
    rotated_out: "Its credential was replaced",
    silent: "It missed its heartbeats",
    slow_reader: "It did not read what it was sent",
  }),
);

/** @param {string} reason */
export function explainDisconnect(reason) {
  return DISCONNECT_REASONS.get(reason) ?? words(reason);
}

/**
 * The agent without what changes on every look at it.
 * @param {Agent} agent
 */
export function steady(agent) {
  return { ...agent, last_seen_at: null };
}

/** @param {Agent} agent */
export function statusBadges(agent) {
  const presence = agent.online ? "online" : "offline";
  /** @type {(time: string | null, text: string) => HTMLElement | false} */
  const flag = (time, text) =>
    time !== null &&
    agent.status !== "revoked" &&
    h("span", { class: "flag" }, icon("warning"), text);
  return h(
    "span",
    { class: "chips" },
    badge(agent.status === "active" ? presence : agent.status),
    flag(agent.cloned_at, "Cloned"),
    flag(agent.bad_signature_at, "Bad signature"),
  );
}
