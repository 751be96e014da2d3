// Sorting a batch's outcomes into groups of equal ones, in bounded memory.

/** @import { Command } from "./types.js" */

/** Those that need attention come first. */
const ORDER = ["failed", "interrupted", "expired", "succeeded", "cancelled"];
/** For each state, so that many different successes cannot hide a failure. */
const MOST_GROUPS = 50;
const MOST_MEMBERS = 40;

/**
 * @typedef {object} Group
 * @property {number} number
 * @property {string} state
 * @property {Command | null} sample Null for the group that takes all for which there was no room.
 * @property {number} size
 * @property {{id: string, agent_name: string}[]} members The first few.
 */

export class Grouping {
  /** @type {Map<string, Map<string, Group>>} By state, then by outcome. */
  #groups = new Map(ORDER.map((state) => [state, new Map()]));
  /** @type {Map<string, Group>} A late result moves these to another group. */
  #interrupted = new Map();
  #made = 0;

  /** @param {Command} command */
  add(command) {
    const { id, agent_name, state } = command;
    const earlier = this.#interrupted.get(id);
    if (earlier) {
      earlier.size -= 1;
      earlier.members = earlier.members.filter((member) => member.id !== id);
      this.#interrupted.delete(id);
    }
    const group = this.#groupFor(command);
    group.size += 1;
    if (group.members.length < MOST_MEMBERS) group.members.push({ id, agent_name });
    if (state === "interrupted") this.#interrupted.set(id, group);
  }

  /** No group ever changes places with another. */
  get groups() {
    return [...this.#groups.values()].flatMap((it) => [...it.values()]).filter((it) => it.size > 0);
  }

  /** @param {Command} command */
  #groupFor(command) {
    const { state, error, result, result_base64 } = command;
    const groups = this.#groups.get(state) ?? new Map();
    this.#groups.set(state, groups);
    const outcome = JSON.stringify([error, result, result_base64]);
    const key = groups.has(outcome) || groups.size < MOST_GROUPS ? outcome : "";
    const sample = key ? command : null;
    /** @type {Group} */
    const group = groups.get(key) ?? { number: ++this.#made, state, sample, size: 0, members: [] };
    groups.set(key, group);
    return group;
  }
}
