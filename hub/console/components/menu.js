import { h } from "../core/dom.js";
import { iconButton, perform } from "./button.js";

/** @typedef {{label: string, run: () => unknown, danger?: boolean}} Action */

/**
 * Opens a menu beside `trigger`. It lives outside the page, so a refresh does not close it.
 * @param {HTMLElement} trigger
 * @param {(Action | false)[]} actions
 */
export function openMenu(trigger, actions) {
  const items = actions
    .filter((action) => action !== false)
    .map(({ label, run, danger }) => {
      const onclick = () => {
        menu.hidePopover();
        perform(run);
      };
      return h("button", { role: "menuitem", class: danger && "danger", onclick }, label);
    });
  const menu = h("div", { class: "menu", role: "menu", popover: true }, items);
  menu.addEventListener("keydown", (event) => {
    const at = items.findIndex((item) => item === document.activeElement);
    const to = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: -1 }[event.key];
    if (event.key === "Tab") menu.hidePopover();
    if (to === undefined) return;
    event.preventDefault();
    items.at(to % items.length)?.focus();
  });
  menu.addEventListener("beforetoggle", () => {
    if (menu.contains(document.activeElement)) trigger.focus();
  });
  menu.addEventListener("toggle", () => menu.matches(":popover-open") || menu.remove());
  document.body.append(menu);
  menu.showPopover();

  const box = trigger.getBoundingClientRect();
  const fitsBelow = box.bottom + menu.offsetHeight + 8 < innerHeight;
  menu.style.minWidth = `${Math.max(176, box.width)}px`;
  menu.style.top = `${scrollY + Math.max(8, fitsBelow ? box.bottom + 4 : box.top - menu.offsetHeight - 4)}px`;
  menu.style.left = `${Math.max(8, box.right - menu.offsetWidth)}px`;
  items[0]?.focus({ preventScroll: true });
}

/**
 * Nothing, if there are no actions.
 * @param {string} subject What they act on.
 * @param {(Action | false)[]} actions
 */
export function actionMenu(subject, actions) {
  if (!actions.some(Boolean)) return null;
  const trigger = iconButton("more", `Actions for ${subject}`, () => openMenu(trigger, actions));
  trigger.ariaHasPopup = "menu";
  return trigger;
}
