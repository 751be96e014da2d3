import { h } from "../core/dom.js";

/** @import { Content } from "../core/dom.js" */

/**
 * The frame of the pages that need no login.
 * @param {string} title
 * @param {Content} text
 * @param {Content[]} content
 */
export function gate(title, text, ...content) {
  return h(
    "main",
    { class: "gate" },
    brand(),
    h(
      "div",
      { class: "card" },
      h("h1", { tabindex: -1 }, title),
      h("p", { class: "muted" }, text),
      ...content,
    ),
  );
}

export function brand() {
  return h("a", { class: "brand", href: "#/" }, h("img", { src: "icon.svg", alt: "" }), "Lanyard");
}

export function backToLogin() {
  return h("footer", {}, h("a", { href: "#/" }, "Back to login"));
}
