import { fill, h, svg } from "../core/dom.js";

/** @typedef {{value: number, caption: string}} Point */

/** A headline figure over a small chart. The pointer and the arrow keys read out single points. */
export class Chart {
  #figure = h("strong", {}, "–");
  #aside = h("span", { class: "muted" });
  #plot = svg("svg", { preserveAspectRatio: "none", "aria-hidden": "true" });
  #cursor = svg("rect", { class: "cursor", width: 1, height: 100, visibility: "hidden" });
  #readout = h("small");
  #shape;
  #summary = "";
  /** @type {Point[]} */
  #points = [];
  /** @type {number | null} */
  #index = null;

  /**
   * @param {string} title
   * @param {"area" | "bars"} shape A level, or an amount for each step.
   * @param {"good" | "accent" | "bad"} tone
   */
  constructor(title, shape, tone) {
    this.#shape = shape;
    const area = h(
      "div",
      { class: "plot", tabindex: 0, role: "img", "aria-label": `${title} over time` },
      this.#plot,
    );
    area.addEventListener("pointermove", ({ clientX }) => {
      const { left, width } = area.getBoundingClientRect();
      this.#point(Math.floor(((clientX - left) / width) * this.#points.length));
    });
    area.addEventListener("keydown", ({ key }) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
      if (step) this.#point((this.#index ?? this.#points.length) + step);
    });
    area.addEventListener("pointerleave", () => this.#point(null));
    area.addEventListener("blur", () => this.#point(null));
    this.element = h(
      "section",
      { class: `card chart ${tone}`, "aria-label": title },
      h("h2", {}, title),
      h("p", {}, this.#figure, this.#aside),
      area,
      this.#readout,
    );
  }

  /** @param {{figure: string, aside: string, summary: string, points: Point[]}} data */
  show({ figure, aside, summary, points }) {
    fill(this.#figure, figure);
    fill(this.#aside, aside);
    this.#summary = summary;
    this.#points = points;

    const highest = Math.max(1, ...points.map(({ value }) => value));
    // Anything above zero is visible, however high the peak.
    const tops = points.map(({ value }) => (value > 0 ? 96 - (value / highest) * 90 : 100));
    const line = `M0,${tops[0]}${tops.map((top, x) => `L${x + 0.5},${top}`).join("")}H${tops.length}`;
    const marks =
      this.#shape === "area"
        ? [
            svg("path", { class: "area", d: `${line}V100H0z` }),
            svg("path", { class: "line", d: line }),
          ]
        : svg("path", {
            class: "bars",
            d: tops.map((top, x) => `M${x + 0.15},100V${top}h.7V100z`).join(""),
          });
    this.#plot.setAttribute("viewBox", `0 0 ${points.length} 100`);
    fill(this.#plot, this.#cursor, marks);
    this.#point(this.#index);
  }

  /** @param {number | null} index */
  #point(index) {
    this.#index = index === null ? null : Math.max(0, Math.min(index, this.#points.length - 1));
    const point = this.#index === null ? undefined : this.#points[this.#index];
    this.#cursor.setAttribute("x", String(this.#index ?? 0));
    this.#cursor.setAttribute("visibility", point ? "visible" : "hidden");
    this.#readout.title = point?.caption ?? this.#summary;
    fill(this.#readout, this.#readout.title);
  }
}
