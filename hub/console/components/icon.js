import { svg } from "../core/dom.js";

/** Strokes on a 20 by 20 grid. */
const PATHS = {
  agents: "M3 3.5h14v5H3zM3 11.5h14v5H3zM6 6h.01M6 14h.01",
  audit: "M5 2.5h7l3.5 3.5v11.5H5zM8 9.5h4.5M8 13h4.5",
  batches: "m10 3 7.5 3.5L10 10 2.5 6.5zM2.5 10l7.5 3.5 7.5-3.5M2.5 13.5 10 17l7.5-3.5",
  check: "m4 10.5 4 4 8-9",
  close: "m5 5 10 10M15 5 5 15",
  commands: "m4 5.5 4.5 4.5L4 14.5M10.5 15H16",
  copy: "M7.5 7.5h9v9h-9zM12.5 4.5v-1h-9v9h1",
  enrollment: "M2.5 5h15v3a2 2 0 0 0 0 4v3h-15v-3a2 2 0 0 0 0-4zM12 5.5v1M12 9.5v1M12 13.5v1",
  events: "M2 10h3.5L8 4l4 12 2.5-6H18",
  keys: "M3 13.5a3.5 3.5 0 1 0 7 0 3.5 3.5 0 1 0-7 0M9 11l7.5-7.5M14 6l2.5 2.5",
  label: "M3 3h6.5l8 8-6.5 6.5-8-8zM6.5 6.5h.01",
  members:
    "M5 6.5a3 3 0 1 0 6 0 3 3 0 1 0-6 0M2.5 17a5.5 5 0 0 1 11 0M13.5 4a3 3 0 0 1 0 5M15.5 13a5 5 0 0 1 2 4",
  menu: "M3 5h14M3 10h14M3 15h14",
  more: "M4 10a.5.5 0 1 0 0-.01M9.5 10a.5.5 0 1 0 0-.01M15 10a.5.5 0 1 0 0-.01",
  plus: "M10 4v12M4 10h12",
  search: "M3.5 9a5.5 5.5 0 1 0 11 0 5.5 5.5 0 1 0-11 0M13 13l4 4",
  settings:
    "M3 6h7M14 6h3M3 14h3M10 14h7M10 6a2 2 0 1 0 4 0 2 2 0 1 0-4 0M6 14a2 2 0 1 0 4 0 2 2 0 1 0-4 0",
  switch: "m6.5 7.5 3.5-3.5 3.5 3.5M6.5 12.5l3.5 3.5 3.5-3.5",
  warning: "M10 3 2 16.5h16zM10 8.5v3M10 14h.01",
  webhooks: "M17.5 2.5 9 11M17.5 2.5l-5.5 15-3-6.5-6.5-3z",
};

/** @typedef {keyof typeof PATHS} IconName */

/** @param {IconName} name */
export function icon(name) {
  const attributes = { class: "icon", viewBox: "0 0 20 20", "aria-hidden": "true" };
  return svg("svg", attributes, svg("path", { d: PATHS[name] }));
}
