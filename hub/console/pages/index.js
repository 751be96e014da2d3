// Which page each address leads to.

import { agentPage } from "./agent.js";
import { auditPage } from "./audit.js";
import { batchPage } from "./batch.js";
import { batchesPage } from "./batches.js";
import { commandsPage } from "./commands.js";
import { enrollmentPage } from "./enrollment.js";
import { eventsPage } from "./events.js";
import { fleetPage } from "./fleet.js";
import { invitePage } from "./invite.js";
import { keysPage } from "./keys.js";
import { membersPage } from "./members.js";
import { forgotPage, resetPage } from "./reset.js";
import { settingsPage } from "./settings.js";
import { setupPage, signupPage } from "./setup.js";
import { webhookPage } from "./webhook.js";
import { webhooksPage } from "./webhooks.js";

/** @import { IconName } from "../components/icon.js" */
/** @import { Content } from "../core/dom.js" */
/** @import { ProjectVisit } from "../core/session.js" */

/**
 * Pages that need no login. The hub's one-time links lead to `setup`, `invite` and `reset`.
 * @type {Map<string, (token: string) => Content | Promise<Content>>}
 */
export const OPEN_PAGES = new Map(
  Object.entries({
    setup: setupPage,
    signup: signupPage,
    invite: invitePage,
    forgot: forgotPage,
    reset: resetPage,
  }),
);

/**
 * @typedef {object} Section
 * @property {IconName} name In the address.
 * @property {string} title
 * @property {string} group
 * @property {string} scope
 * @property {(visit: ProjectVisit) => Content | Promise<Content>} page
 * @property {(visit: ProjectVisit, id: string) => Promise<Content>} [detail]
 */

/** @type {Section[]} */
export const SECTIONS = [
  {
    group: "Operate",
    name: "agents",
    title: "Fleet",
    scope: "agents:read",
    page: fleetPage,
    detail: agentPage,
  },
  { group: "Operate", name: "events", title: "Events", scope: "events:read", page: eventsPage },
  {
    group: "Operate",
    name: "commands",
    title: "Commands",
    scope: "commands:read",
    page: commandsPage,
  },
  {
    group: "Operate",
    name: "batches",
    title: "Batches",
    scope: "commands:read",
    page: batchesPage,
    detail: batchPage,
  },
  {
    group: "Operate",
    name: "enrollment",
    title: "Enrolment",
    scope: "agents:read",
    page: enrollmentPage,
  },
  { group: "Manage", name: "keys", title: "API keys", scope: "keys:manage", page: keysPage },
  {
    group: "Manage",
    name: "members",
    title: "Members",
    scope: "members:manage",
    page: membersPage,
  },
  {
    group: "Manage",
    name: "webhooks",
    title: "Webhooks",
    scope: "webhooks:manage",
    page: webhooksPage,
    detail: webhookPage,
  },
  { group: "Manage", name: "audit", title: "Audit log", scope: "audit:read", page: auditPage },
  {
    group: "Manage",
    name: "settings",
    title: "Settings",
    scope: "project:write",
    page: settingsPage,
  },
];
