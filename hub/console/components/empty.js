import { h } from "../core/dom.js";
import { icon } from "./icon.js";

/** @import { Content } from "../core/dom.js" */
/** @import { IconName } from "./icon.js" */

/**
 * Says why there is nothing here, and what to do about it.
 * @param {IconName} symbol
 * @param {string | HTMLElement} title
 * @param {Content} advice
 * @param {Content[]} actions
 */
export function emptyState(symbol, title, advice, ...actions) {
  return h(
    "div",
    { class: "empty" },
    h("span", { class: "emblem" }, icon(symbol)),
    typeof title === "string" ? h("strong", {}, title) : title,
    h("p", {}, advice),
    h("div", { class: "buttons" }, ...actions),
  );
}
