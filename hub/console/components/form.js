import { messageOf } from "../core/api.js";
import { fill, h, uniqueId } from "../core/dom.js";

/** @import { Attributes, Content } from "../core/dom.js" */

/** What was entered, by the controls' names. */
export class Entries {
  #data;

  /** @param {HTMLFormElement} form */
  constructor(form) {
    this.#data = new FormData(form);
  }

  /** @param {string} name */
  verbatim(name) {
    return String(this.#data.get(name) ?? "");
  }

  /** @param {string} name */
  text(name) {
    return this.verbatim(name).trim();
  }

  /** @param {string} name */
  number(name) {
    return this.text(name) === "" ? undefined : Number(this.text(name));
  }

  /**
   * What is separated by commas.
   * @param {string} name
   */
  list(name) {
    return this.text(name)
      .split(",")
      .map((item) => item.trim())
      .filter(Boolean);
  }

  /**
   * The values of the boxes that are ticked.
   * @param {string} name
   */
  ticked(name) {
    return this.#data.getAll(name).map(String);
  }
}

/**
 * Whatever `submit` throws is shown above the buttons, and what was entered stays.
 * @param {Content} fields
 * @param {Content} buttons
 * @param {(entries: Entries) => Promise<unknown>} submit
 */
export function form(fields, buttons, submit) {
  const failure = h("p", { class: "notice bad", role: "alert" });
  const element = h("form", {}, fields, failure, h("div", { class: "buttons" }, buttons));
  element.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    fill(failure);
    await submit(new Entries(element)).catch((error) =>
      fill(failure, messageOf(error)).scrollIntoView({ block: "nearest" }),
    );
    element.ariaBusy = null;
  });
  return element;
}

/**
 * @param {string} label
 * @param {"primary" | "danger"} [look]
 */
export function submitButton(label, look = "primary") {
  return h("button", { class: `button solid ${look}` }, label);
}

/**
 * @param {string} label
 * @param {HTMLElement} control
 * @param {Content} [hint]
 */
export function field(label, control, hint) {
  control.id = uniqueId();
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  return h(
    "div",
    { class: "field" },
    h("label", { for: control.id }, label),
    control,
    hint && h("small", { id: `${control.id}-hint` }, hint),
  );
}

/**
 * @param {string} name
 * @param {Attributes} [attributes]
 */
export function input(name, attributes) {
  return h("input", {
    name,
    autocomplete: "off",
    autocapitalize: "off",
    spellcheck: "false",
    ...attributes,
  });
}

/**
 * @param {string} name
 * @param {[value: string, label: string][]} options
 * @param {string | null} [chosen]
 */
export function select(name, options, chosen) {
  return h(
    "select",
    { name },
    options.map(([value, label]) => h("option", { value, selected: value === chosen }, label)),
  );
}

/**
 * A checkbox or a radio button.
 * @param {Attributes} attributes
 * @param {string} label
 * @param {string} [hint]
 */
export function choice(attributes, label, hint) {
  const box = h("input", { type: "checkbox", ...attributes });
  return h("label", { class: "choice" }, box, h("span", {}, label, hint && h("small", {}, hint)));
}

/**
 * Fields that most people can leave alone.
 * @param {string} summary
 * @param {Content[]} fields
 */
export function folded(summary, ...fields) {
  return h(
    "details",
    { class: "folded" },
    h("summary", {}, summary),
    h("div", { class: "stack" }, ...fields),
  );
}
