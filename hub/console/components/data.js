// An event's data, or a command's arguments or result, in full.

import { showData } from "../core/json.js";
import { copyable } from "./secret.js";

/** @import { Data } from "../core/json.js" */

/**
 * A preview is not what was sent, so the exact bytes come with it.
 * @param {string} label
 * @param {Data} data
 */
export function dataBlocks(label, data) {
  const readable = showData(data, 2);
  if (!data.base64 || data.preview === undefined) return [copyable(label, readable)];
  return [
    copyable(`${label}, as the nearest JSON`, readable),
    copyable(`${label}, as MessagePack in base64`, data.base64),
  ];
}
