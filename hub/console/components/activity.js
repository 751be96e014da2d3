// The fleet's three charts.

import { get } from "../core/api.js";
import { h } from "../core/dom.js";
import { clock, count, number, words } from "../core/format.js";
import { poll } from "../core/poll.js";
import { Chart } from "./chart.js";
import { Tabs } from "./filters.js";

/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Activity, Counts, Step } from "../core/types.js" */

export class ActivityCharts {
  #online = new Chart("Online", "area", "good");
  #events = new Chart("Events", "bars", "accent");
  #refusals = new Chart("Refusals", "bars", "bad");
  /** @type {Activity | undefined} */
  #activity;
  /** @type {Counts | undefined} */
  #counts;

  /** @param {ProjectVisit} visit */
  constructor({ path, signal }) {
    /** @type {Tabs} */
    this.span = new Tabs(
      "Period of the charts",
      [
        ["hour", "Hour"],
        ["day", "Day"],
      ],
      null,
      () => reload(),
    );
    const reload = poll({ signal, every: 5000 }, async (signal) => {
      this.#activity = await get(`${path}/activity`, { query: { span: this.span.value }, signal });
      this.#draw();
    });
    this.element = h(
      "div",
      { class: "charts" },
      this.#online.element,
      this.#events.element,
      this.#refusals.element,
    );
  }

  /** @param {Counts} counts */
  showCounts(counts) {
    this.#counts = counts;
    this.#draw();
  }

  #draw() {
    if (!this.#activity || !this.#counts) return;
    const { steps, step_seconds: seconds } = this.#activity;
    const { online, agents, revoked } = this.#counts;
    const aside = `in the last ${seconds === 60 ? "hour" : "day"}`;
    /** @type {(step: Step, value: number, text: string) => {value: number, caption: string}} */
    const point = (step, value, text) => ({
      value,
      caption: `${clock(step.time, "short")} · ${text}`,
    });

    // The step that is under way may have no sample yet.
    const levels = steps.map((step, index) => {
      const level = index === steps.length - 1 ? online : step.online;
      return point(step, level, `${number(level)} online`);
    });
    this.#online.show({
      figure: number(online),
      aside: `of ${count(agents - revoked, "agent")}`,
      summary: `Peak of ${number(Math.max(...levels.map(({ value }) => value)))} ${aside}`,
      points: levels,
    });

    const events = steps.map((step) => step.events);
    this.#events.show({
      figure: number(sum(events)),
      aside,
      summary: `Peak of ${number(Math.ceil((Math.max(...events) * 60) / seconds))} a minute`,
      points: steps.map((step) => point(step, step.events, count(step.events, "event"))),
    });

    const refusals = steps.map((step) =>
      point(step, sum(Object.values(step.refusals)), reasons([step])),
    );
    this.#refusals.show({
      figure: number(sum(refusals.map(({ value }) => value))),
      aside,
      summary: reasons(steps),
      points: refusals,
    });
  }
}

/** @param {number[]} values */
function sum(values) {
  return values.reduce((total, value) => total + value, 0);
}

/**
 * The commonest first.
 * @param {Step[]} steps
 */
function reasons(steps) {
  /** @type {Map<string, number>} */
  const totals = new Map();
  for (const [reason, amount] of steps.flatMap((step) => Object.entries(step.refusals))) {
    totals.set(reason, (totals.get(reason) ?? 0) + amount);
  }
  const ranked = [...totals].sort(([, a], [, b]) => b - a);
  return (
    ranked.map(([reason, amount]) => `${words(reason)} ${number(amount)}`).join(" · ") ||
    "Nothing refused"
  );
}
