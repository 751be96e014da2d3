import { button } from "../components/button.js";
import { ask } from "../components/dialog.js";
import { emptyState } from "../components/empty.js";
import { roleField } from "../components/fields.js";
import { field, input } from "../components/form.js";
import { card, muted, pageHeader, twoLines } from "../components/layout.js";
import { List } from "../components/list.js";
import { actionMenu } from "../components/menu.js";
import { copyable, showOnce } from "../components/secret.js";
import { when } from "../components/time.js";
import { toast } from "../components/toast.js";
import { patch, post, remove } from "../core/api.js";
import { h } from "../core/dom.js";
import { words } from "../core/format.js";
import { reloadSession } from "../core/session.js";

/** @import { ProjectVisit } from "../core/session.js" */
/** @import { Invitation, Member } from "../core/types.js" */
/** @typedef {Member & {second_factor: boolean}} Person */

/** @param {ProjectVisit} visit */
export function membersPage(visit) {
  const { path, signal, me } = visit;
  /** @type {List<Person>} */
  const members = new List({
    label: "Members",
    path: `${path}/members`,
    signal,
    key: (member) => member.id,
    columns: [
      {
        title: "Person",
        kind: "main",
        cell: (it) =>
          twoLines(
            [it.name || it.email, it.id === me.user.id && muted(" (you)")],
            it.name && it.email,
          ),
      },
      { title: "Role", cell: (it) => words(it.role) },
      { title: "Second factor", cell: (it) => (it.second_factor ? "On" : muted("Off")) },
      { title: "Joined", cell: (it) => when(it.joined_at) },
      {
        title: "Actions",
        kind: "actions",
        cell: (it) => actionMenu(it.email, memberActions(visit, it)),
      },
    ],
    empty: () =>
      emptyState(
        "members",
        "No members",
        "Only the hub's owners can open this project. Invite somebody.",
      ),
  });
  /** @type {List<Invitation>} */
  const invitations = new List({
    label: "Open invitations",
    path: `${path}/invitations`,
    signal,
    key: (invitation) => invitation.id,
    columns: [
      { title: "Email", kind: "main", cell: (it) => it.email },
      { title: "Role", cell: (it) => words(it.role) },
      { title: "Expires", cell: (it) => when(it.expires_at) },
      {
        title: "Actions",
        kind: "actions",
        cell: (it) =>
          button(
            "Withdraw",
            () =>
              remove(`${path}/invitations/${it.id}`).then(() => toast("Withdrew the invitation.")),
            { look: "small" },
          ),
      },
    ],
    empty: () =>
      emptyState(
        "members",
        "No open invitations",
        "Invite a colleague, so that you are not the only one who can act at night.",
      ),
  });
  return [
    pageHeader(
      "Members",
      "The people who can open this project.",
      button("Invite", () => invite(visit), { look: "primary", symbol: "plus" }),
    ),
    h("div", { class: "card" }, members.element),
    card("Open invitations", null, invitations.element),
  ];
}

/**
 * @param {ProjectVisit} visit
 * @param {Person} member
 */
function memberActions(visit, { id, email, role, second_factor }) {
  if (role === "owner" && visit.role !== "owner") return [];
  const path = `${visit.path}/members/${id}`;
  const isSelf = id === visit.me.user.id;
  const done = (/** @type {string} */ message) => () => {
    toast(message);
    if (isSelf) reloadSession();
  };
  const changeRole = () =>
    ask({
      title: `Change the role of ${email}`,
      fields: roleField(visit.role, role),
      confirm: "Save",
      submit: (entries) => patch(path, { role: entries.text("role") }),
      done: done("Changed the role."),
    });
  const resetLink = async () => {
    /** @type {{token: string}} */
    const { token } = await post(`users/${id}/reset-link`);
    showLink(visit, `Password reset for ${email}`, `reset?token=${token}`, "30 minutes");
  };
  const removeSecondFactor = () =>
    ask({
      title: `Remove the second factor of ${email}?`,
      text: "They are logged out, and their password alone lets them in. Make sure that it is they who ask.",
      confirm: "Remove second factor",
      danger: true,
      submit: () => remove(`users/${id}/second-factor`),
      done: done("Removed the second factor."),
    });
  const dismiss = () =>
    ask({
      title: `Remove ${email}?`,
      text: "They lose access to this project at once. API keys that they created go on working.",
      confirm: "Remove",
      danger: true,
      submit: () => remove(path),
      done: done(`Removed ${email}.`),
    });
  return [
    { label: "Change role", run: changeRole },
    visit.role === "owner" && !isSelf && { label: "Get a password reset link", run: resetLink },
    visit.me.hub !== null &&
      second_factor &&
      !isSelf && { label: "Remove second factor", run: removeSecondFactor },
    { label: "Remove", run: dismiss, danger: true },
  ];
}

/** @param {ProjectVisit} visit */
function invite(visit) {
  ask({
    title: `Invite somebody to ${visit.project.name}`,
    fields: [
      field("Email", input("email", { inputmode: "email", required: true })),
      roleField(visit.role, "member"),
    ],
    confirm: "Invite",
    submit: (entries) =>
      post(`${visit.path}/invitations`, {
        email: entries.text("email"),
        role: entries.text("role"),
      }),
    done(/** @type {{email: string, token: string | null}} */ { email, token }) {
      if (token) showLink(visit, `Invitation for ${email}`, `invite?token=${token}`, "7 days");
      else toast(`Mailed an invitation to ${email}.`);
    },
  });
}

/**
 * The link is put together here: without a public URL, the hub does not know how people reach it.
 * @param {ProjectVisit} visit
 * @param {string} title
 * @param {string} route
 * @param {string} lifetime
 */
function showLink({ publicUrl }, title, route, lifetime) {
  showOnce(title, () => [
    copyable("Link", `${publicUrl}/console/#/${route}`),
    h("p", { class: "muted" }, `Pass it on yourself. It works once, within ${lifetime}.`),
  ]);
}
