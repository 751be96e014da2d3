import { button } from "../components/button.js";
import { ask } from "../components/dialog.js";
import { field, input } from "../components/form.js";
import { card, code, facts, muted, pageHeader } from "../components/layout.js";
import { editPolicy, policyFacts } from "../components/policy.js";
import { get, patch } from "../core/api.js";
import { reloadSession } from "../core/session.js";

/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Project } from "../core/types.js" */

/** @param {ProjectVisit} visit */
export async function settingsPage({ path, signal, publicUrl }) {
  /** @type {Project} */
  const { slug, name, policy } = await get(path, { signal });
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
    pageHeader("Settings", "This project's name, and what its agents may do."),
    card(
      "Project",
      button("Rename", rename, { look: "small" }),
      facts([
        ["Display name", name],
        ["Short name", code(slug)],
        ["Hub", code(publicUrl)],
      ]),
    ),
    card(
      "Limits for every agent",
      button("Edit", editLimits, { look: "small" }),
      facts(policyFacts(policy).map(([term, value]) => [term, value ?? muted("Not set")])),
    ),
  ];
}
