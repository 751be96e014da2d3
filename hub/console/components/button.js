import { messageOf } from "../core/api.js";
import { h } from "../core/dom.js";
import { refreshAll } from "../core/poll.js";
import { icon } from "./icon.js";
import { toast } from "./toast.js";

/** @import { IconName } from "./icon.js" */
/** @typedef {"primary" | "danger" | "plain" | "small"} Look */

/**
 * Runs what the user asked for. If that takes a request, it shows the outcome.
 * @param {() => unknown} action
 */
export async function perform(action) {
  try {
    const outcome = action();
    if (outcome instanceof Promise) await outcome.then(refreshAll);
  } catch (error) {
    toast(messageOf(error), "bad");
  }
}

/**
 * @param {string} label
 * @param {() => unknown} action Clicks are ignored until its promise settles.
 * @param {{look?: Look, symbol?: IconName}} [options]
 */
export function button(label, action, { look, symbol } = {}) {
  const element = h(
    "button",
    { type: "button", class: `button ${look ?? ""}` },
    symbol && icon(symbol),
    label,
  );
  element.addEventListener("click", async () => {
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    await perform(action);
    element.ariaBusy = null;
  });
  return element;
}

/**
 * For where a click puts another button under the pointer.
 * @param {HTMLElement} container
 */
export function ignoreDoubleClicks(container) {
  const ignore = (/** @type {MouseEvent} */ event) => {
    if (event.detail < 2) return;
    event.preventDefault();
    event.stopPropagation();
  };
  container.addEventListener("click", ignore, { capture: true });
  return container;
}

/**
 * @param {IconName} symbol
 * @param {string} label
 * @param {() => void} onclick
 */
export function iconButton(symbol, label, onclick) {
  return h(
    "button",
    { type: "button", class: "button plain square", "aria-label": label, onclick },
    icon(symbol),
  );
}
