import { prefer, preference } from "../core/preferences.js";

/** @import { Action } from "./menu.js" */

export function applyTheme(theme = preference("theme") ?? "system") {
  document.documentElement.dataset["theme"] = theme;
}

/**
 * One for each theme that is not in use.
 * @returns {Action[]}
 */
export function themeActions() {
  const others = ["light", "dark", "system"].filter(
    (theme) => theme !== document.documentElement.dataset["theme"],
  );
  return others.map((theme) => ({
    label: `Use the ${theme} theme`,
    run() {
      prefer("theme", theme);
      applyTheme(theme);
    },
  }));
}
