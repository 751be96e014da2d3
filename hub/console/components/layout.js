// The parts that pages are laid out with.

import { arrange, fill, h } from "../core/dom.js";

/** @import { Content } from "../core/dom.js" */

/**
 * @param {string} title
 * @param {Content} text
 * @param {Content[]} actions
 */
export function pageHeader(title, text, ...actions) {
  return h(
    "header",
    { class: "page-header" },
    h("div", {}, h("h1", { tabindex: -1 }, title), h("p", { class: "muted" }, text)),
    h("div", { class: "buttons" }, ...actions),
  );
}

/**
 * @param {string} label
 * @param {string} href
 */
export function backLink(label, href) {
  return h("a", { class: "back", href }, `← ${label}`);
}

/**
 * @param {string} title
 * @param {Content} actions
 * @param {Content[]} content
 */
export function card(title, actions, ...content) {
  const header = h("header", {}, h("h2", {}, title), h("div", { class: "buttons" }, actions));
  return h("section", { class: "card", "aria-label": title }, header, ...content);
}

/**
 * Terms with their values. A term without a value is left out.
 * @param {[term: string, value: Content][]} pairs
 */
export function facts(pairs) {
  const shown = pairs.filter(([, value]) => value);
  return h(
    "dl",
    { class: "facts" },
    shown.map(([term, value]) => [h("dt", {}, term), h("dd", {}, value)]),
  );
}

/** The same for values that change. One that stays keeps its selection and its focus. */
export class LiveFacts {
  element = h("dl", { class: "facts" });

  /** @param {[term: string, value: Content][]} pairs */
  show(pairs) {
    const shown = pairs.filter(([, value]) => value);
    arrange(this.element, shown, {
      key: ([term]) => term,
      create: ([term]) => h("div", {}, h("dt", {}, term), h("dd")),
      update({ lastElementChild: old }, [, value]) {
        const fresh = h("dd", {}, value);
        if (old && !old.isEqualNode(fresh)) fill(old, [...fresh.childNodes]);
      },
    });
  }
}

/**
 * A table cell's main text, and a quieter line below it.
 * @param {Content} first
 * @param {Content} second
 */
export function twoLines(first, second) {
  return h(
    "div",
    { class: "two-lines" },
    h("div", {}, first),
    second ? h("small", {}, second) : null,
  );
}

/** @param {Content} text */
export function muted(text) {
  return h("span", { class: "muted" }, text);
}

/** @param {string} text */
export function code(text) {
  return h("code", {}, text);
}
