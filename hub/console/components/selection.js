// Ticking agents in the fleet's table, and the bar that acts on them.

import { h, redraw } from "../core/dom.js";
import { number } from "../core/format.js";
import { agentActions } from "./agent-actions.js";
import { steady } from "./agent-status.js";
import { button, iconButton } from "./button.js";
import { sendToMany, takesCommands } from "./send.js";

/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Agent } from "../core/types.js" */
/** @import { Column } from "./table.js" */

/** It holds only agents that are on screen, so nothing is changed unseen. */
export class Selection {
  bar = h("div", { class: "selection", role: "group", "aria-label": "Selection" });
  #visit;
  /** @type {Agent[]} */
  #shown = [];
  /** @type {Map<string, HTMLInputElement>} */
  #boxes = new Map();
  #all = h("input", { type: "checkbox", "aria-label": "Select all on this page" });

  /** @param {ProjectVisit} visit */
  constructor(visit) {
    this.#visit = visit;
    this.#all.addEventListener("change", () => this.#tickAll(this.#all.checked));
  }

  /** @returns {Column<Agent>} */
  get column() {
    return {
      kind: "select",
      title: this.#all,
      cell: ({ id, name }) => {
        const checked = this.#boxes.get(id)?.checked;
        const box = h("input", {
          type: "checkbox",
          checked,
          "aria-label": `Select ${name}`,
          onchange: () => this.#draw(),
        });
        this.#boxes.set(id, box);
        return box;
      },
    };
  }

  /** @param {Agent[]} agents The table's rows. */
  follow(agents) {
    this.#shown = agents;
    this.#boxes = new Map([...this.#boxes].filter(([, box]) => box.isConnected));
    this.#draw();
  }

  /** @param {boolean} checked */
  #tickAll(checked) {
    for (const box of this.#boxes.values()) box.checked = checked;
    this.#draw();
  }

  #draw() {
    const ticked = this.#shown.filter(({ id }) => this.#boxes.get(id)?.checked);
    const clear = () => this.#tickAll(false);
    this.#all.checked = ticked.length > 0 && ticked.length === this.#shown.length;
    this.#all.indeterminate = ticked.length > 0 && !this.#all.checked;
    redraw(
      this.bar,
      ticked.map(steady),
      () =>
        ticked.length > 0 && [
          h("strong", {}, `${number(ticked.length)} selected`),
          this.#visit.can("commands:send") &&
            ticked.some(takesCommands) &&
            button("Send a command", () => sendToMany(this.#visit, { agents: ticked })),
          agentActions(this.#visit, ticked, clear).map(({ label, run, danger }) =>
            button(label, run, danger ? { look: "danger" } : {}),
          ),
          iconButton("close", "Clear the selection", clear),
        ],
    );
  }
}
