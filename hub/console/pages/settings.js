import { button } from "../components/button.js";
import { ask } from "../components/dialog.js";
import { field, input } from "../components/form.js";
import { card, code, facts, muted, pageHeader } from "../components/layout.js";
import { editPolicy, policyFacts } from "../components/policy.js";
import { get, patch } from "../core/api.js";
import { reloadSession } from "../core/session.js";

/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Project } from "../core/types.js" */
/** @typedef {{require_second_factor: boolean}} Rules */

/** @param {ProjectVisit} visit */
export async function settingsPage({ path, signal, publicUrl, role, me }) {
  /** @type {[Project & Rules, Rules | null]} */
  const [project, hub] = await Promise.all([
    get(path, { signal }),
    me.hub && get("hub", { signal }),
  ]);
  const { slug, name, policy } = project;
  const rename = () =>
    ask({
      title: "Rename the project",
      fields: field("Display name", input("name", { required: true, value: name })),
      confirm: "Save",
      submit: (entries) => patch(path, { name: entries.text("name") }),
      done: reloadSession,
    });
  const editLimits = () =>
    editPolicy({
      title: "Limits for every agent",
      text: "They hold for each agent that has none of its own. A field that is empty sets no limit.",
      policy,
      save: (edited) => patch(path, { policy: edited }),
      done: reloadSession,
    });
  return [
    pageHeader("Settings", "This project's name, who may open it, and what its agents may do."),
    card(
      "Project",
      button("Rename", rename, { look: "small" }),
      facts([
        ["Display name", name],
        ["Short name", code(slug)],
        ["Hub", code(publicUrl)],
      ]),
    ),
    requirementCard("this project", project, role === "owner" && path),
    hub && requirementCard("the whole hub", hub, "hub"),
    card(
      "Limits for every agent",
      button("Edit", editLimits, { look: "small" }),
      facts(policyFacts(policy).map(([term, value]) => [term, value ?? muted("Not set")])),
    ),
  ];
}

/**
 * @param {string} place
 * @param {Rules} rules
 * @param {string | false} path Where they are changed, if this person may.
 */
function requirementCard(place, { require_second_factor: isRequired }, path) {
  const verb = isRequired ? "Stop requiring" : "Require";
  const change = () =>
    ask({
      title: `${verb} a second factor in ${place}?`,
      text: isRequired
        ? "People who have one keep it."
        : "People without one are shut out at once, until they set one up. API keys go on working.",
      confirm: verb,
      submit: () => patch(path || "", { require_second_factor: !isRequired }),
      done: reloadSession,
    });
  return card(
    `Logins to ${place}`,
    path && button(verb, change, { look: "small" }),
    facts([["Second factor", isRequired ? "Required" : "Optional"]]),
  );
}
