// Help with a command's arguments, from its JSON Schema. An agent wrote that, so any part of it may
// have any shape, and its references may go in circles.

import { clip } from "./format.js";

/** @typedef {Record<string, unknown>} Schema */
/** @typedef {{name: string, type: string, required: boolean, description: string, preset: string | undefined}} Property */

const MOST_DEPTH = 4;
const MOST_PROPERTIES = 100;
const MOST_CHOICES = 12;

/**
 * Arguments to start from: the required properties, and those with a default. Others are left out,
 * since a made-up value would change what the command does. Undefined if the schema says nothing.
 * @param {unknown} root
 */
export function template(root) {
  let room = MOST_PROPERTIES;
  /** @type {(given: unknown, depth: number) => unknown} */
  const example = (given, depth) => {
    const schema = resolve(root, given);
    if ("default" in schema) return schema.default;
    const [suggested] = [...choices(schema), ...list(schema.examples)];
    if (suggested !== undefined) return suggested;
    const [type] = types(schema);
    if (type === "string") return "";
    if (type === "boolean") return false;
    if (type === "array") return [];
    if (type === "integer" || type === "number")
      return typeof schema.minimum === "number" ? schema.minimum : 0;
    if (type !== "object") return null;
    const wanted = fieldsOf(root, schema)
      .filter((it) => it.required || (it.schema.default ?? null) !== null)
      .slice(0, depth < MOST_DEPTH ? room : 0);
    room -= wanted.length;
    return Object.fromEntries(wanted.map((it) => [it.name, example(it.schema, depth + 1)]));
  };
  return example(root, 0) ?? undefined;
}

/**
 * Those of nested objects have names like `target.host`.
 * @param {unknown} root
 */
export function properties(root) {
  /** @type {Property[]} */
  const found = [];
  /** @type {(parent: Schema, prefix: string, depth: number) => void} */
  const visit = (parent, prefix, depth) => {
    for (const { name, schema, required } of fieldsOf(root, parent)) {
      if (found.length === MOST_PROPERTIES) return;
      const text = [schema.description, schema.title].find((it) => typeof it === "string");
      found.push({
        name: prefix + clip(name, 80),
        type: typeName(root, schema),
        required,
        description: clip(text ?? "", 500),
        preset: (schema.default ?? null) === null ? undefined : brief(schema.default),
      });
      if (depth < 2) visit(schema, `${prefix}${clip(name, 80)}.`, depth + 1);
    }
  };
  visit(resolve(root, root), "", 0);
  return found;
}

/**
 * Such as `array of string`, or `"eu" or "us"`. Empty if the schema does not say.
 * @param {unknown} root
 * @param {unknown} [given] A part of it.
 */
export function typeName(root, given = root) {
  const schema = resolve(root, given);
  const values = choices(schema);
  if (values.length > 0) {
    const more = values.length > MOST_CHOICES ? " or …" : "";
    return values.slice(0, MOST_CHOICES).map(brief).join(" or ") + more;
  }
  const items = types(resolve(root, schema.items)).join(" or ");
  return types(schema)
    .map((type) => (type === "array" && items ? `array of ${items}` : type))
    .join(" or ");
}

/**
 * Follows references within the schema, and wrappers with one alternative besides null.
 * @param {unknown} root
 * @param {unknown} given
 */
function resolve(root, given) {
  let schema = record(given);
  for (let hops = 0; hops < MOST_DEPTH; hops++) {
    const { $ref, allOf, anyOf, oneOf, ...own } = schema;
    const options = list(allOf ?? anyOf ?? oneOf).filter((it) => record(it).type !== "null");
    if (typeof $ref === "string") schema = { ...lookUp(root, $ref), ...own };
    else if (options.length === 1) schema = { ...record(options[0]), ...own };
    else break;
  }
  return schema;
}

/**
 * @param {unknown} root
 * @param {string} reference Such as `#/$defs/Target`.
 */
function lookUp(root, reference) {
  const [start, ...steps] = reference.split("/");
  const step = (/** @type {Schema} */ parent, /** @type {string} */ name) =>
    record(parent[name.replaceAll("~1", "/").replaceAll("~0", "~")]);
  return start === "#" ? steps.reduce(step, record(root)) : {};
}

/**
 * The required ones come first.
 * @param {unknown} root
 * @param {Schema} parent
 */
function fieldsOf(root, parent) {
  const required = new Set(list(parent.required));
  return Object.entries(record(parent.properties))
    .sort(([one], [other]) => Number(required.has(other)) - Number(required.has(one)))
    .slice(0, MOST_PROPERTIES)
    .map(([name, it]) => ({ name, schema: resolve(root, it), required: required.has(name) }));
}

/** @param {Schema} schema */
function types(schema) {
  const named = [schema, ...alternatives(schema)].flatMap((it) => it.type);
  const known = ["object", "array", "string", "integer", "number", "boolean"];
  const found = known.filter((type) => named.includes(type));
  return found.length === 0 && schema.properties ? ["object"] : found;
}

/**
 * The only values that it takes, if it lists them.
 * @param {Schema} schema
 */
function choices(schema) {
  const listed = (/** @type {Schema} */ it) => ("const" in it ? [it.const] : list(it.enum));
  const nested = alternatives(schema).map(listed);
  return [...listed(schema), ...(nested.every((it) => it.length > 0) ? nested.flat() : [])];
}

/** @param {Schema} schema */
function alternatives(schema) {
  return list(schema.anyOf ?? schema.oneOf).map(record);
}

/** @param {unknown} value */
function brief(value) {
  return clip(JSON.stringify(value), 40);
}

/** @param {unknown} value */
function record(value) {
  const isRecord = typeof value === "object" && value !== null && !Array.isArray(value);
  return /** @type {Schema} */ (isRecord ? value : {});
}

/** @type {(value: unknown) => unknown[]} */
const list = (value) => (Array.isArray(value) ? value : []);
