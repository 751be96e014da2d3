// Agents' data may hold 64-bit integers, which JSON.parse would round.

const { rawJSON } = /** @type {{rawJSON?: (source: string) => unknown}} */ (JSON);

/**
 * Such an integer becomes a value that only JSON.stringify understands.
 * @param {string} text
 */
export function parseExact(text) {
  /** @type {(key: string, value: unknown, context?: {source: string}) => unknown} */
  const revive = (_, value, context) =>
    rawJSON && context && Number.isInteger(value) && !Number.isSafeInteger(value)
      ? rawJSON(context.source)
      : value;
  return JSON.parse(text, revive);
}

/**
 * @param {unknown} value
 * @param {string | undefined} base64 What the API sends in place of data that JSON cannot hold.
 * @param {number} [indent]
 */
export function showData(value, base64, indent) {
  return base64 ? `MessagePack, in base64: ${base64}` : JSON.stringify(value, null, indent);
}
