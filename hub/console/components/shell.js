// The frame of every page behind the login.

import { post } from "../core/api.js";
import { h } from "../core/dom.js";
import { isStale, polls } from "../core/poll.js";
import { forgetSession, logOut } from "../core/session.js";
import { iconButton } from "./button.js";
import { ask } from "./dialog.js";
import { slugField } from "./fields.js";
import { field, input } from "./form.js";
import { brand } from "./gate.js";
import { icon } from "./icon.js";
import { openMenu } from "./menu.js";
import { themeActions } from "./theme.js";

/** @import { Content } from "../core/dom.js" */
/** @import { Place, Visit } from "../core/session.js" */
/** @import { Project } from "../core/types.js" */
/** @import { Section } from "../pages/index.js" */
/** @import { Action } from "./menu.js" */

/**
 * @param {Visit} visit
 * @param {Place | undefined} place
 * @param {Section[]} sections
 * @param {string} current The name of the section that `page` is in.
 * @param {Content} page
 */
export function shell(visit, place, sections, current, page) {
  const toggle = iconButton("menu", "Menu", () => {
    toggle.ariaExpanded = String(sidebar.classList.toggle("open"));
  });
  toggle.ariaExpanded = "false";
  const sidebar = h(
    "aside",
    { class: "sidebar" },
    h("header", {}, brand(), toggle),
    place && [projectPicker(visit, place), navigation(place, sections, current)],
    accountMenu(visit),
  );
  // The link to the page that is open draws nothing anew, so it would leave the menu over it.
  sidebar.querySelector("[aria-current]")?.addEventListener("click", () => {
    if (toggle.ariaExpanded === "true") toggle.click();
  });
  return h("div", { class: "shell" }, sidebar, h("main", {}, staleNotice(visit.signal), page));
}

/**
 * @param {Place} place
 * @param {Section[]} sections
 * @param {string} current
 */
function navigation(place, sections, current) {
  const groups = Map.groupBy(
    sections.filter(({ scope }) => place.can(scope)),
    ({ group }) => group,
  );
  const link = (/** @type {Section} */ { name, title }) =>
    h(
      "a",
      { href: place.link(name), "aria-current": name === current && "page" },
      icon(name),
      title,
    );
  return h(
    "nav",
    { "aria-label": "Project" },
    [...groups].map(([group, members]) => [h("p", {}, group), ...members.map(link)]),
  );
}

/**
 * @param {Visit} visit
 * @param {Place} place
 */
function projectPicker({ me, projects }, { project }) {
  return picker("Project", project.name, () => [
    ...projects.map(({ slug, name }) => ({
      label: name,
      run: () => location.assign(`#/p/${slug}/agents`),
    })),
    ...(me.awaiting_second_factor?.projects ?? []).map((slug) => ({
      label: `${slug} (needs a second factor)`,
      run: () => location.assign(`#/p/${slug}/agents`),
    })),
    me.hub !== null && { label: "New project…", run: newProject },
  ]);
}

/** @param {Visit} visit */
function accountMenu({ me: { user } }) {
  return picker("Logged in as", user.name || user.email, () => [
    { label: "Account and sessions", run: () => location.assign("#/account") },
    ...themeActions(),
    { label: "Log out", run: logOut },
  ]);
}

/**
 * @param {string} caption
 * @param {string} value
 * @param {() => (Action | false)[]} actions
 */
function picker(caption, value, actions) {
  const trigger = h(
    "button",
    { class: "picker", "aria-haspopup": "menu" },
    h("span", {}, h("small", {}, caption), value),
    icon("switch"),
  );
  trigger.addEventListener("click", () => openMenu(trigger, actions()));
  return trigger;
}

function newProject() {
  ask({
    title: "New project",
    text: "A project has its own agents, keys and members.",
    fields: [slugField("Short name"), field("Display name", input("name"), "Optional.")],
    confirm: "Create project",
    submit: (entries) =>
      post("projects", { slug: entries.text("slug"), name: entries.text("name") || undefined }),
    done(/** @type {Project} */ { slug }) {
      forgetSession();
      location.assign(`#/p/${slug}/agents`);
    },
  });
}

/** @param {AbortSignal} signal */
function staleNotice(signal) {
  const text = "The hub does not answer, so this page may be out of date. Trying again…";
  const notice = h(
    "p",
    { class: "notice warn stale", role: "alert", hidden: true },
    icon("warning"),
    text,
  );
  polls.addEventListener("change", () => (notice.hidden = !isStale()), { signal });
  return notice;
}
