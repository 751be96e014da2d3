// Building elements. A string always becomes a text node, and the page's Trusted Types policy makes
// the browser refuse every way of parsing one as markup.

/** @typedef {Node | string | false | null | undefined} Leaf */
/** @typedef {Leaf | (Leaf | Leaf[])[]} Content */
/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: Event) => unknown)>} Attributes */

/**
 * A function listens for the event that its key names, such as `onclick`. `true` sets an attribute
 * without a value; `false`, null and undefined leave it out.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} [attributes]
 * @param {Content[]} content
 */
export function h(tag, attributes = {}, ...content) {
  return fill(configure(document.createElement(tag), attributes), ...content);
}

/**
 * @param {keyof SVGElementTagNameMap} tag
 * @param {Attributes} attributes
 * @param {Content[]} content
 */
export function svg(tag, attributes, ...content) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  return fill(configure(element, attributes), ...content);
}

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 */
function configure(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.replace(/^on/, ""), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, String(value));
  }
  return element;
}

/**
 * Replaces an element's children.
 * @template {Element} E
 * @param {E} element
 * @param {Content[]} content
 */
export function fill(element, ...content) {
  const leaves = content.flat(2).filter((leaf) => typeof leaf === "string" || leaf instanceof Node);
  element.replaceChildren(...leaves.filter((leaf) => leaf !== ""));
  return element;
}

/** @type {WeakMap<Element, string>} */
const drawnFrom = new WeakMap();

/**
 * Fills `element` anew unless `state` is what it was last time, so that a refresh disturbs neither
 * a text selection nor the keyboard's place.
 * @param {Element} element
 * @param {unknown} state
 * @param {() => Content} draw
 */
export function redraw(element, state, draw) {
  const signature = JSON.stringify([state]);
  if (drawnFrom.get(element) === signature) return;
  drawnFrom.set(element, signature);
  const controls = () => [...element.querySelectorAll("a, button, input, select")];
  const focused = controls().findIndex((control) => control === document.activeElement);
  fill(element, draw());
  const successor = controls()[focused];
  if (successor instanceof HTMLElement) successor.focus({ preventScroll: true });
}

/** @type {WeakMap<Element, Map<string | number, HTMLElement>>} */
const arranged = new WeakMap();

/**
 * Gives `parent` a child for each item. Those that stay are not moved, because moving an element
 * takes the focus from it.
 * @template T
 * @param {Element} parent
 * @param {T[]} items
 * @param {{key: (item: T) => string | number, create: (item: T) => HTMLElement, update?: (child: HTMLElement, item: T) => void}} how
 * @returns The children, by key.
 */
export function arrange(parent, items, { key, create, update }) {
  const children = arranged.get(parent) ?? new Map();
  arranged.set(parent, children);
  const wanted = new Set(items.map(key));
  for (const [id, child] of children) {
    if (wanted.has(id)) continue;
    child.remove();
    children.delete(id);
  }
  items.forEach((item, index) => {
    const child = children.get(key(item)) ?? create(item);
    children.set(key(item), child);
    update?.(child, item);
    const occupant = parent.children.item(index);
    if (occupant !== child) parent.insertBefore(child, occupant);
  });
  return children;
}

/** @param {Element} element */
export function hasSelection(element) {
  const selection = getSelection();
  return selection?.type === "Range" && selection.containsNode(element, true);
}

/**
 * Whether removing it would take the focus or a selection from the user.
 * @param {Element} element
 */
export function isInUse(element) {
  // A button that was only clicked keeps the focus, but is nobody's place.
  const focused = element.querySelector(":focus-visible, :focus:not(button)");
  return focused !== null || hasSelection(element);
}

let lastId = 0;

export function uniqueId() {
  return `id-${++lastId}`;
}
