// Who is logged in, and what they may do in which project.

import { HUB, Problem, get, getAll, post, queryString, useLogin } from "./api.js";
import { replaceRoute } from "./route.js";

/** @import { Query } from "./api.js" */
/** @import { Me, Project } from "./types.js" */

/**
 * What the hub says of a person's second factor, and of what is closed to them without one.
 * @typedef {object} SecondFactorFacts
 * @property {{second_factor: boolean}} user
 * @property {{everything: boolean, projects: string[]} | null} awaiting_second_factor
 */

/**
 * @typedef {object} Session
 * @property {Me & SecondFactorFacts} me
 * @property {Project[]} projects
 * @property {string} publicUrl Where agents and other people reach the hub, without a trailing slash.
 * @property {string | null} caCert The hub's own authority, if it has one.
 */

/**
 * What a page is given. `signal` aborts when the user leaves it.
 * @typedef {Session & {query: URLSearchParams, signal: AbortSignal}} Visit
 */

/**
 * @typedef {object} Place
 * @property {Project} project
 * @property {string} path The project's path in the API.
 * @property {string} role
 * @property {(scope: string) => boolean} can Only decides what is shown: the hub checks again.
 * @property {(page: string, query?: Query) => string} link
 */

/** @typedef {Visit & Place} ProjectVisit */

/** @type {Session | null} */
let session = null;

/** Null if nobody is logged in. */
export async function currentSession() {
  if (session) return session;
  try {
    /** @type {[Session["me"], Project[], Record<"public_url" | "ca_cert", string | null>]} */
    const [me, projects, settings] = await Promise.all([
      get("me"),
      getAll("projects").catch((error) => {
        if (error instanceof Problem && error.code === "second_factor_required") return [];
        throw error;
      }),
      get("../console/settings.json"),
    ]);
    useLogin({ user: me.user.id, csrfToken: me.csrf_token, onEnded: reloadSession });
    const publicUrl = (settings.public_url ?? HUB).replace(/\/$/, "");
    session = { me, projects, publicUrl, caCert: settings.ca_cert };
    return session;
  } catch (error) {
    if (error instanceof Problem && error.status === 401) return null;
    throw error;
  }
}

export function forgetSession() {
  session = null;
  useLogin(null);
}

/** For when roles or projects may have changed. */
export function reloadSession() {
  forgetSession();
  replaceRoute();
}

/**
 * @param {{email: string, password: string, code?: string}} credentials
 * @param {string} [destination]
 */
export async function logIn(credentials, destination) {
  await post("login", { ...credentials, cookie: true });
  replaceRoute(destination);
}

export async function logOut() {
  await post("logout");
  forgetSession();
  replaceRoute("#/");
}

/**
 * @param {Me} me
 * @param {Project} project
 * @returns {Place}
 */
export function placeIn(me, project) {
  const grant = me.hub ?? me.projects.find(({ slug }) => slug === project.slug);
  return {
    project,
    path: `projects/${project.slug}`,
    role: grant?.role ?? "readonly",
    can: (scope) => grant?.scopes.includes(scope) ?? false,
    link: (page, query) => `#/p/${project.slug}/${page}${queryString(query)}`,
  };
}
