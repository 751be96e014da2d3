// Freezing, rotating, revoking and forgetting, for one agent or for many.

import { messageOf, post, remove } from "../core/api.js";
import { h } from "../core/dom.js";
import { count } from "../core/format.js";
import { nameChips } from "./badge.js";
import { ask } from "./dialog.js";
import { graceField } from "./fields.js";
import { choice } from "./form.js";
import { credentialBlocks, credentialVariables } from "./mint.js";
import { copyable, showOnce } from "./secret.js";
import { toast } from "./toast.js";

/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Agent, MintedAgent } from "../core/types.js" */
/** @import { Action } from "./menu.js" */

const CHANGES = {
  freeze: {
    verb: "Freeze",
    past: "Froze",
    text: "The connection closes at once. Nothing is stored or dispatched until you unfreeze, and queued commands wait.",
  },
  unfreeze: {
    verb: "Unfreeze",
    past: "Unfroze",
    text: "A frozen agent tries again slowly, so it can take a minute to come back online.",
  },
  revoke: {
    verb: "Revoke",
    past: "Revoked",
    text: "The connection closes at once and the credential never works again. This cannot be undone.",
  },
  forget: {
    verb: "Forget",
    past: "Forgot",
    text: "A revoked agent is deleted, with its credentials and connections. Its events, commands and audit entries stay.",
  },
};

/**
 * What the user may do to these agents. Each action leaves out those that it does not apply to.
 * @param {ProjectVisit} visit
 * @param {Agent[]} agents
 * @param {() => void} [onDone]
 * @returns {Action[]}
 */
export function agentActions(visit, agents, onDone = () => {}) {
  const unrevoked = agents.filter(({ status }) => status !== "revoked");
  const active = agents.filter(({ status }) => status === "active");
  const frozen = agents.filter(({ status }) => status === "frozen");
  const revoked = agents.filter(({ status }) => status === "revoked");
  /** @type {(scope: string, those: Agent[]) => boolean} */
  const applies = (scope, those) => visit.can(scope) && those.length > 0;
  return [
    applies("agents:revoke", active) && {
      label: "Freeze",
      run: () => change(visit, "freeze", active, onDone),
    },
    applies("agents:write", frozen) && {
      label: "Unfreeze",
      run: () => change(visit, "unfreeze", frozen, onDone),
    },
    applies("agents:write", unrevoked) && {
      label: "Rotate",
      run: () => rotate(visit, unrevoked, onDone),
    },
    applies("agents:revoke", unrevoked) && {
      label: "Revoke",
      danger: true,
      run: () => change(visit, "revoke", unrevoked, onDone),
    },
    applies("agents:write", revoked) && {
      label: "Forget",
      danger: true,
      run: () => change(visit, "forget", revoked, onDone),
    },
  ].filter((action) => action !== false);
}

/**
 * Changes all that match, however many pages they fill, after saying how many that is.
 * @param {ProjectVisit} visit
 * @param {"freeze" | "revoke" | "forget"} kind
 * @param {{selector?: string, enrollment_token?: string, offline_seconds?: number}} match
 */
export async function changeMatching({ path }, kind, match) {
  const { verb, past, text } = CHANGES[kind];
  /** @type {(dry_run: boolean) => Promise<{count: number, agents: {name: string}[]}>} */
  const send = (dry_run) => post(`${path}/bulk/${kind}`, { ...match, dry_run });
  const preview = await send(true);
  if (preview.count === 0) return toast(`There are no agents to ${kind}.`);
  ask({
    title: `${verb} ${count(preview.count, "agent")}?`,
    text,
    fields: names(preview.agents, preview.count),
    confirm: verb,
    danger: kind === "revoke" || kind === "forget",
    submit: () => send(false),
    done: (outcome) => toast(`${past} ${count(outcome.count, "agent")}.`),
  });
}

/**
 * @param {ProjectVisit} visit
 * @param {keyof typeof CHANGES} kind
 * @param {Agent[]} agents
 * @param {() => void} onDone
 */
function change({ path }, kind, agents, onDone) {
  const { verb, past, text } = CHANGES[kind];
  ask({
    title: `${verb} ${subject(agents)}?`,
    text,
    fields: names(agents),
    confirm: verb,
    danger: kind === "revoke" || kind === "forget",
    async submit() {
      const { failure } = await forEach(agents, ({ id }) =>
        kind === "revoke" ? remove(`${path}/agents/${id}`) : post(`${path}/agents/${id}/${kind}`),
      );
      if (failure) throw new Error(failure);
    },
    done() {
      toast(`${past} ${subject(agents)}.`);
      onDone();
    },
  });
}

/**
 * @param {ProjectVisit} visit
 * @param {Agent[]} agents
 * @param {() => void} onDone
 */
function rotate(visit, agents, onDone) {
  // Whoever else has a flagged credential must neither be handed the next one nor keep this one.
  const isSuspect = agents.some((agent) => agent.cloned_at ?? agent.bad_signature_at);
  const grace = graceField("credential", isSuspect ? "0" : undefined);
  /** @type {(live: boolean, label: string, hint: string) => HTMLElement} */
  const way = (live, label, hint) =>
    choice(
      {
        type: "radio",
        name: "live",
        value: String(live),
        checked: !live,
        onchange: () => (grace.hidden = live),
      },
      label,
      hint,
    );
  ask({
    title: `Rotate ${subject(agents)}?`,
    fields: [
      names(agents),
      way(
        false,
        "Show me the new credential",
        "You put it on the machine. Choose this if the old one may have leaked.",
      ),
      way(
        true,
        "Hand it over the connection",
        "The agent saves it and reconnects. It needs a credential file that it can write.",
      ),
      grace,
    ],
    confirm: "Rotate",
    async submit(entries) {
      const live = entries.text("live") === "true";
      const body = live ? { live } : { grace_seconds: entries.number("grace") };
      /** @type {(agent: Agent) => Promise<MintedAgent>} */
      const send = ({ id }) => post(`${visit.path}/agents/${id}/rotate`, body);
      const { results, failure } = await forEach(agents, send);
      // Credentials that were issued must be shown, whatever became of the rest.
      if (failure && (live || results.length === 0)) throw new Error(failure);
      return { live, results, failure };
    },
    done({ live, results, failure }) {
      onDone();
      if (live) return toast(`A new credential will be offered to ${subject(agents)}.`);
      const blocks = results.map((agent) =>
        [`# ${agent.name}`, ...credentialVariables(visit, agent)].join("\n"),
      );
      showOnce(`New credential for ${subject(results)}`, () => [
        failure && h("p", { class: "notice bad" }, failure),
        results.length === 1
          ? results.flatMap((agent) => credentialBlocks(visit, agent))
          : copyable("Credentials", blocks.join("\n\n")),
      ]);
    },
  });
}

/**
 * Goes on after a failure, so that one agent cannot keep the others from being cut off.
 * @template T
 * @param {Agent[]} agents
 * @param {(agent: Agent) => Promise<T>} send
 */
async function forEach(agents, send) {
  /** @type {T[]} */
  const results = [];
  /** @type {Agent[]} */
  const failed = [];
  let cause = "";
  for (const agent of agents) {
    try {
      results.push(await send(agent));
    } catch (error) {
      failed.push(agent);
      cause = messageOf(error);
    }
  }
  const failedNames = failed.map(({ name }) => name).join(", ");
  return { results, failure: cause && `It failed for ${failedNames}. ${cause}` };
}

/** @param {Agent[]} agents */
function subject(agents) {
  return agents.length === 1 && agents[0] ? agents[0].name : count(agents.length, "agent");
}

/**
 * @param {{name: string}[]} agents
 * @param {number} [total] If they were chosen by a selector.
 */
function names(agents, total) {
  if (agents.length === 1 && total === undefined) return null;
  return nameChips(
    agents.map(({ name }) => name),
    total,
  );
}
