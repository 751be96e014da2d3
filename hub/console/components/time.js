import { h } from "../core/dom.js";
import { dateAndTime, relative } from "../core/format.js";
import { muted } from "./layout.js";

/**
 * "5 min ago" or "in 2 h", kept current.
 * @param {string | null} time
 * @param {string} [otherwise]
 */
export function when(time, otherwise = "Never") {
  if (!time) return muted(otherwise);
  return h("time", { class: "relative", datetime: time, title: dateAndTime(time) }, relative(time));
}

setInterval(() => {
  for (const element of document.querySelectorAll("time.relative")) {
    const text = relative(element.getAttribute("datetime") ?? "");
    if (element.textContent !== text) element.textContent = text;
  }
}, 1000);
