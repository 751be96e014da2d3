import { fill, h } from "../core/dom.js";
import { icon } from "./icon.js";

/**
 * Says how an action went, in place of whatever was said before.
 * @param {string} message
 * @param {"good" | "bad"} [tone]
 */
export function toast(message, tone = "good") {
  const note = h(
    "div",
    { class: `toast ${tone}` },
    icon(tone === "good" ? "check" : "warning"),
    message,
  );
  fill(/** @type {HTMLElement} */ (document.getElementById("toasts")), note);
  setTimeout(() => note.remove(), tone === "good" ? 4000 : 10_000);
}
