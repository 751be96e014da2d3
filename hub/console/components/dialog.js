import { h, uniqueId } from "../core/dom.js";
import { refreshAll } from "../core/poll.js";
import { button } from "./button.js";
import { form, submitButton } from "./form.js";

/** @import { Content } from "../core/dom.js" */
/** @import { Entries } from "./form.js" */

/**
 * @param {string} title
 * @param {(close: () => void, closed: AbortSignal) => Content} draw
 */
export function openDialog(title, draw) {
  const id = uniqueId();
  const closed = new AbortController();
  const content = draw(() => dialog.close(), closed.signal);
  const dialog = h("dialog", { "aria-labelledby": id }, h("h2", { id }, title), content);
  dialog.addEventListener("close", () => {
    closed.abort();
    // It may hold a secret.
    dialog.remove();
  });
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/**
 * Asks, acts, and refreshes the page. It stays open, saying why, if `submit` throws.
 * @template T
 * @param {object} options
 * @param {string} options.title
 * @param {Content} [options.text]
 * @param {Content} [options.fields]
 * @param {string} options.confirm
 * @param {string} [options.dismiss]
 * @param {boolean} [options.danger]
 * @param {(entries: Entries) => Promise<T>} options.submit
 * @param {(outcome: T) => void} options.done Runs once the dialog has closed.
 */
export function ask({ title, text, fields, confirm, dismiss = "Cancel", danger, submit, done }) {
  openDialog(title, (close) => [
    text ? h("p", { class: "muted" }, text) : null,
    form(
      fields,
      [button(dismiss, close), submitButton(confirm, danger ? "danger" : "primary")],
      async (entries) => {
        const outcome = await submit(entries).finally(refreshAll);
        close();
        done(outcome);
      },
    ),
  ]);
}
