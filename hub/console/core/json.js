// Agents' data may hold 64-bit integers, which JSON.parse would round.

const { rawJSON } = /** @type {{rawJSON?: (source: string) => unknown}} */ (JSON);

/**
 * So large a number becomes a value that only JSON.stringify understands.
 * @param {string} text
 */
export function parseExact(text) {
  /** @type {(key: string, value: unknown, context?: {source: string}) => unknown} */
  const revive = (_, value, context) =>
    rawJSON && context && typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER
      ? rawJSON(context.source)
      : value;
  return JSON.parse(text, revive);
}

/**
 * Data as the API sends it. If JSON cannot hold it, `value` is null and its MessagePack comes in
 * `base64`, with the nearest JSON in `preview` unless it is malformed.
 * @typedef {{value: unknown, base64: string | undefined, preview: unknown}} Data
 */

/**
 * @param {Data} data
 * @param {number} [indent]
 */
export function showData({ value, base64, preview }, indent) {
  if (base64 && preview === undefined) return `MessagePack, in base64: ${base64}`;
  return JSON.stringify(base64 ? preview : value, null, indent);
}
