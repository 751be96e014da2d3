import { badge } from "../components/badge.js";
import { button } from "../components/button.js";
import { ask } from "../components/dialog.js";
import { emptyState } from "../components/empty.js";
import { expiryField, graceField, readExpiry, roleField } from "../components/fields.js";
import { choice, field, folded, input } from "../components/form.js";
import { code, pageHeader, twoLines } from "../components/layout.js";
import { List } from "../components/list.js";
import { actionMenu } from "../components/menu.js";
import { hubVariables } from "../components/mint.js";
import { copyable, showOnce } from "../components/secret.js";
import { when } from "../components/time.js";
import { revokeKey, showLeftovers } from "../components/leftovers.js";
import { getAll, post } from "../core/api.js";
import { h } from "../core/dom.js";
import { count, words } from "../core/format.js";
import { Tabs } from "../components/filters.js";

/** @import { ProjectVisit } from "../core/session.js" */
/** @import { ApiKey, Scope } from "../core/types.js" */

/** @param {ProjectVisit} visit */
export function keysPage(visit) {
  const { slug } = visit.project;
  const reach = new Tabs(
    "Keys of",
    [
      [slug, "This project"],
      ["", "Whole hub"],
    ],
    slug,
    () => list.restart(),
  );
  /** @type {List<ApiKey>} */
  const list = new List({
    label: "API keys",
    path: "api-keys",
    signal: visit.signal,
    query: () => ({ project: reach.value }),
    key: (key) => key.id,
    columns: [
      { title: "Key", kind: "main", cell: (key) => twoLines(key.name, code(`${key.prefix}…`)) },
      { title: "Status", cell: (key) => badge(key.status) },
      {
        title: "Role",
        cell: (key) =>
          twoLines(
            words(key.role),
            h("span", { title: key.scopes.join(", ") }, count(key.scopes.length, "scope")),
          ),
      },
      { title: "Project", cell: (key) => twoLines(key.project ?? "Whole hub", limitsOf(key)) },
      { title: "Last used", cell: (key) => when(key.last_used_at) },
      { title: "Expires", cell: (key) => when(key.expires_at) },
      {
        title: "Actions",
        kind: "actions",
        cell: (key) =>
          actionMenu(key.name, [
            key.status === "active" && { label: "Rotate", run: () => rotate(visit, key) },
            { label: "What outlives it", run: () => showLeftovers(key) },
            key.status !== "revoked" && {
              label: "Revoke",
              danger: true,
              run: () => revokeKey(key),
            },
          ]),
      },
    ],
    empty: () =>
      emptyState(
        "keys",
        "No API keys",
        "Create one for each script or service that calls the hub, with no more than it needs.",
      ),
  });
  return [
    pageHeader(
      "API keys",
      "For scripts, services and the command line.",
      button("Create key", () => create(visit), { look: "primary", symbol: "plus" }),
    ),
    h(
      "div",
      { class: "card" },
      visit.me.hub && h("div", { class: "toolbar" }, reach.element),
      list.element,
    ),
  ];
}

/** @param {ApiKey} key */
function limitsOf({ selector, allowed_commands: commands }) {
  const limits = [
    selector && `Agents: ${selector}`,
    commands && `Commands: ${commands.join(", ") || "none"}`,
  ];
  return limits.filter(Boolean).join("; ");
}

/** @param {ProjectVisit} visit */
async function create(visit) {
  /** @type {Scope[]} */
  const scopes = await getAll("scopes");
  const boxes = scopes
    .filter(({ scope }) => visit.can(scope))
    .map(({ scope }) => choice({ name: "scopes", value: scope }, scope));
  ask({
    title: "Create an API key",
    fields: [
      field("Name", input("name", { required: true, placeholder: "deploy-pipeline" })),
      roleField(visit.role, "readonly"),
      expiryField("90"),
      visit.me.hub &&
        choice({ name: "hub" }, "For the whole hub", "It then has its role in every project."),
      folded(
        "Narrow it further",
        h(
          "fieldset",
          {},
          h("legend", {}, "Only these of the role's scopes"),
          h("div", { class: "columns" }, boxes),
        ),
        h(
          "div",
          { class: "pairs" },
          field("Only these agents", input("selector", { placeholder: "role=web, zone!=eu" })),
          field("Only these commands", input("commands", { placeholder: "status, deploy.*" })),
        ),
        h(
          "div",
          { class: "pairs" },
          field("Allowed addresses", input("addresses", { placeholder: "Any" })),
          field(
            "Requests a minute",
            input("rate", { type: "number", min: 1, placeholder: "Unlimited" }),
          ),
        ),
      ),
    ],
    confirm: "Create key",
    submit(entries) {
      const ifAny = (/** @type {string[]} */ list) => (list.length > 0 ? list : undefined);
      return post("api-keys", {
        name: entries.text("name"),
        role: entries.text("role"),
        project: entries.ticked("hub").length > 0 ? undefined : visit.project.slug,
        expires_at: readExpiry(entries),
        scopes: ifAny(entries.ticked("scopes")),
        selector: entries.list("selector").join(",") || undefined,
        allowed_commands: ifAny(entries.list("commands")),
        allowed_addresses: ifAny(entries.list("addresses")),
        rate_limit_per_minute: entries.number("rate"),
      });
    },
    done: (/** @type {ApiKey & {key: string}} */ key) => showKey(visit, key),
  });
}

/**
 * @param {ProjectVisit} visit
 * @param {ApiKey} key
 */
function rotate(visit, { id, name }) {
  ask({
    title: `Rotate ${name}?`,
    text: "You get a new key with the same rights.",
    fields: graceField("key"),
    confirm: "Rotate",
    submit: (entries) => post(`api-keys/${id}/rotate`, { grace_seconds: entries.number("grace") }),
    done: (/** @type {ApiKey & {key: string}} */ key) => showKey(visit, key),
  });
}

/**
 * @param {ProjectVisit} visit
 * @param {ApiKey & {key: string}} issued
 */
function showKey(visit, { name, key, project }) {
  const variables = [...hubVariables(visit), `LANYARD_API_KEY=${key}`];
  if (project) variables.push(`LANYARD_PROJECT=${project}`);
  showOnce(`API key ${name}`, () => [
    copyable("Key", key),
    copyable("For the command line", variables.map((variable) => `export ${variable}`).join("\n")),
  ]);
}
