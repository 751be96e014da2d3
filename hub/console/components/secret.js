import { fill, h } from "../core/dom.js";
import { button } from "./button.js";
import { openDialog } from "./dialog.js";
import { icon } from "./icon.js";

/** @import { Content } from "../core/dom.js" */

/**
 * Text with a button that copies it.
 * @param {string} label
 * @param {string} text
 */
export function copyable(label, text) {
  return copyableBlock(label, h("pre", { tabindex: 0 }, text));
}

/**
 * @param {string} label
 * @param {HTMLElement} block
 * @param {Content} [note] Goes beside the label.
 */
export function copyableBlock(label, block, note) {
  const copy = h(
    "button",
    { type: "button", class: "button small", "aria-live": "polite" },
    icon("copy"),
    "Copy",
  );
  copy.addEventListener("click", async () => {
    const copied = await toClipboard(block);
    fill(copy, icon(copied ? "check" : "warning"), copied ? "Copied" : "Copy it by hand");
    setTimeout(() => fill(copy, icon("copy"), "Copy"), 3000);
  });
  return h(
    "div",
    { class: "copyable", role: "group", "aria-label": label },
    h("header", {}, label, note, copy),
    block,
  );
}

/** @param {HTMLElement} block */
async function toClipboard(block) {
  try {
    await navigator.clipboard.writeText(block.textContent);
    return true;
  } catch {
    // Pages that come over plain HTTP have no clipboard API.
    getSelection()?.selectAllChildren(block);
    return document.execCommand("copy");
  }
}

/**
 * @param {string} title
 * @param {(closed: AbortSignal) => Content} draw
 */
export function showOnce(title, draw) {
  const dialog = openDialog(title, (close, closed) => [
    h("p", { class: "notice warn" }, icon("warning"), "Copy this now. It is shown only once."),
    h("div", { class: "stack" }, draw(closed)),
    h("div", { class: "buttons" }, button("Done", close, { look: "primary" })),
  ]);
  // A stray Escape must not lose what cannot be shown again.
  dialog.addEventListener("keydown", (event) => event.key === "Escape" && event.preventDefault());
}
