// Draws the page that the address names.

import { emptyState } from "./components/empty.js";
import { button } from "./components/button.js";
import { gate } from "./components/gate.js";
import { secondFactorNeeded, setUpButton } from "./components/second-factor.js";
import { shell } from "./components/shell.js";
import { applyTheme } from "./components/theme.js";
import { messageOf } from "./core/api.js";
import { fill, h } from "./core/dom.js";
import { prefer, preference } from "./core/preferences.js";
import { currentRoute, replaceRoute } from "./core/route.js";
import { currentSession, forgetSession, logOut, placeIn, reloadSession } from "./core/session.js";
import { accountPage } from "./pages/account.js";
import { loginPage } from "./pages/login.js";
import { OPEN_PAGES, SECTIONS } from "./pages/index.js";

/** @import { Content } from "./core/dom.js" */
/** @import { Route } from "./core/route.js" */
/** @import { ProjectVisit } from "./core/session.js" */

const app = /** @type {HTMLElement} */ (document.getElementById("app"));
let leaving = new AbortController();

async function navigate() {
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  document.querySelectorAll("dialog").forEach((dialog) => dialog.close());

  const view = await draw(currentRoute(), signal).catch((error) =>
    gate("This page cannot be opened", messageOf(error), button("Try again", reloadSession)),
  );
  if (signal.aborted) return;
  fill(app, view);
  scrollTo(0, 0);
  const heading = app.querySelector("h1");
  document.title = `${heading?.textContent} · Lanyard`;
  const firstField = app.querySelector(".gate input:not([readonly])");
  (firstField instanceof HTMLElement ? firstField : heading)?.focus();
}

/**
 * @param {Route} route
 * @param {AbortSignal} signal
 * @returns {Promise<Content>}
 */
async function draw(route, signal) {
  const openPage = !route.slug && OPEN_PAGES.get(route.page);
  if (openPage) {
    // There, a 401 is about the link or the password, and not about a login that has ended.
    forgetSession();
    return openPage(route.query.get("token") ?? "");
  }
  const session = await currentSession();
  if (!session) return loginPage();
  signal.throwIfAborted();
  const withheld = session.me.awaiting_second_factor;
  if (withheld?.everything) {
    const logOutButton = button("Log out", logOut, { look: "plain" });
    return gate(
      "Set up a second factor",
      secondFactorNeeded("this hub"),
      setUpButton(),
      logOutButton,
    );
  }

  const visit = { ...session, query: route.query, signal };
  const named = (/** @type {unknown} */ slug) => session.projects.find((it) => it.slug === slug);
  const project = named(route.slug) ?? named(preference("project")) ?? session.projects[0];
  const place = project && placeIn(session.me, project);
  const framed = (/** @type {Content} */ page) => shell(visit, place, SECTIONS, route.page, page);

  if (!route.slug && route.page === "account") return framed(await accountPage(visit));
  if (!place) return framed(deadEnd("No projects yet", "Ask a project's admin to invite you."));
  if (!route.slug || !route.page) {
    replaceRoute(place.link("agents"));
    return null;
  }
  if (withheld?.projects.includes(route.slug)) {
    return framed(
      deadEnd("Set up a second factor", secondFactorNeeded("this project"), setUpButton()),
    );
  }
  if (route.slug !== place.project.slug) {
    return framed(deadEnd("No such project", "It does not exist, or you are not a member of it."));
  }
  prefer("project", route.slug);
  return framed(
    await projectPage(route, { ...visit, ...place }).catch((error) =>
      deadEnd("This page cannot be opened", messageOf(error)),
    ),
  );
}

/**
 * @param {Route} route
 * @param {ProjectVisit} visit
 */
async function projectPage({ page, id }, visit) {
  const section = SECTIONS.find(({ name }) => name === page);
  if (!section) return deadEnd("No such page", "Choose one from the menu.");
  if (!visit.can(section.scope)) {
    return deadEnd("Not open to your role", `This page needs the scope ${section.scope}.`);
  }
  return id && section.detail ? section.detail(visit, id) : section.page(visit);
}

/**
 * @param {string} title
 * @param {string} advice
 * @param {HTMLElement} [action]
 */
function deadEnd(title, advice, action) {
  return h(
    "div",
    { class: "card" },
    emptyState("warning", h("h1", { tabindex: -1 }, title), advice, action),
  );
}

applyTheme();
addEventListener("hashchange", navigate);
navigate();
