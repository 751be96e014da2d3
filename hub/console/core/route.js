// Where the user is: `#/p/{project}/{page}/{id}?query`, or `#/{page}?query` outside a project.

import { queryString } from "./api.js";

/** @import { Query } from "./api.js" */
/** @typedef {{slug: string | undefined, page: string, id: string | undefined, query: URLSearchParams}} Route */

/** @returns {Route} */
export function currentRoute() {
  const [path = "", ...query] = location.hash.replace(/^#\/?/, "").split("?");
  // Parts end up in API paths, so a link must not be able to smuggle `..` or `%2f` into one.
  const parts = path.split("/").map((part) => part.replace(/[^\w-]/g, "_"));
  const [slug, page = "", id] = parts[0] === "p" ? parts.slice(1) : [undefined, ...parts];
  return { slug, page, id: id || undefined, query: new URLSearchParams(query.join("?")) };
}

/**
 * Notes a page's filters in the address, for reloads and links, without drawing it again.
 * @param {Query} query
 */
export function rememberQuery(query) {
  history.replaceState(null, "", (location.hash.split("?")[0] || "#/") + queryString(query));
}

/**
 * Draws the page at `hash`, or this one again, and leaves nothing in the history: the address
 * that is left may hold a one-time token.
 * @param {string} [hash]
 */
export function replaceRoute(hash = location.hash) {
  history.replaceState(null, "", hash || "#/");
  dispatchEvent(new HashChangeEvent("hashchange"));
}
