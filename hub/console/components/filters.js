// Controls that narrow a list.

import { h } from "../core/dom.js";
import { input } from "./form.js";
import { icon } from "./icon.js";

/** @import { IconName } from "./icon.js" */

const TYPING_PAUSE_MS = 200;

/** A text box that reports its value once the user stops typing. */
export class FilterBox {
  #input;

  /**
   * @param {{label: string, placeholder: string, symbol: IconName, value: string | null, signal: AbortSignal}} options
   * @param {() => void} onChange
   */
  constructor({ label, placeholder, symbol, value, signal }, onChange) {
    let timer = 0;
    const oninput = () => {
      clearTimeout(timer);
      timer = setTimeout(() => signal.aborted || onChange(), TYPING_PAUSE_MS);
    };
    this.#input = input("filter", {
      type: "search",
      "aria-label": label,
      placeholder,
      value,
      oninput,
    });
    this.element = h("div", { class: "filter" }, icon(symbol), this.#input);
  }

  get value() {
    return this.#input.value.trim();
  }

  set value(text) {
    this.#input.value = text;
  }
}

/** Two boxes that show local time. It takes and gives RFC 3339, so a link means the same everywhere. */
export class PeriodBoxes {
  #boxes;

  /**
   * @param {URLSearchParams} query
   * @param {() => void} onchange
   */
  constructor(query, onchange) {
    const box = (/** @type {string} */ name) => {
      const control = input(name, { type: "datetime-local", max: "9999-01-01T00:00", onchange });
      const time = new Date(query.get(name) ?? NaN);
      control.valueAsNumber = time.getTime() - time.getTimezoneOffset() * 60_000;
      return control;
    };
    this.#boxes = { since: box("since"), until: box("until") };
    this.elements = [
      h("label", { class: "time-filter" }, "From", this.#boxes.since),
      h("label", { class: "time-filter" }, "Before", this.#boxes.until),
    ];
  }

  /** Each is null while its box has no whole time. */
  get value() {
    const { since, until } = this.#boxes;
    return { since: new Date(since.value).toJSON(), until: new Date(until.value).toJSON() };
  }
}

/** A row of buttons of which one is pressed. */
export class Tabs {
  #buttons;

  /**
   * @param {string} label
   * @param {[value: string, label: string][]} options
   * @param {string | null} chosen Anything that is not on offer chooses the first.
   * @param {() => void} onChange
   */
  constructor(label, options, chosen, onChange) {
    this.#buttons = options.map(([value, text]) => {
      const onclick = () => {
        this.value = value;
        onChange();
      };
      return h("button", { value, onclick }, text, h("span", { class: "count" }));
    });
    this.element = h("div", { class: "tabs", role: "group", "aria-label": label }, this.#buttons);
    this.value = chosen ?? "";
  }

  get value() {
    return this.#buttons.find((button) => button.ariaPressed === "true")?.value ?? "";
  }

  set value(value) {
    const chosen = this.#buttons.find((button) => button.value === value) ?? this.#buttons[0];
    for (const button of this.#buttons) button.ariaPressed = String(button === chosen);
  }

  /** @param {(value: string) => string} countOf */
  showCounts(countOf) {
    for (const { value, lastElementChild: count } of this.#buttons) {
      if (count) count.textContent = countOf(value);
    }
  }
}

addEventListener("keydown", (event) => {
  const isTyping = document.activeElement?.matches(
    "input:not([type=checkbox]), textarea, select, dialog *",
  );
  const box = document.querySelector(".filter input");
  if (event.key !== "/" || isTyping || !(box instanceof HTMLElement)) return;
  event.preventDefault();
  box.focus();
});
