import { button } from "../components/button.js";
import { ask } from "../components/dialog.js";
import { newPasswordField, passwordField } from "../components/fields.js";
import { field, input } from "../components/form.js";
import { card, code, facts, pageHeader, twoLines } from "../components/layout.js";
import { List } from "../components/list.js";
import { secondFactorCard } from "../components/second-factor.js";
import { when } from "../components/time.js";
import { toast } from "../components/toast.js";
import { get, patch, post, remove } from "../core/api.js";
import { h } from "../core/dom.js";
import { clip } from "../core/format.js";
import { logOut, reloadSession } from "../core/session.js";

/** @import { Visit } from "../core/session.js" */
/** @import { LoginSession } from "../core/types.js" */

/** In order: browsers also name those that they descend from. */
const BROWSERS = Object.entries({
  "Edg/": "Edge",
  "Firefox/": "Firefox",
  "Chrome/": "Chrome",
  "Safari/": "Safari",
});
const SYSTEMS = Object.entries({
  Android: "Android",
  iPhone: "iPhone",
  iPad: "iPad",
  Windows: "Windows",
  Macintosh: "macOS",
  Linux: "Linux",
});

/** @param {Visit} visit */
export async function accountPage({ me, signal }) {
  const { user } = me;
  const secondFactor = secondFactorCard(await get("me/second-factor", { signal }));
  /** @type {List<LoginSession>} */
  const sessions = new List({
    label: "Login sessions",
    path: "me/sessions",
    signal,
    key: (session) => session.id,
    columns: [
      {
        title: "Device",
        kind: "main",
        cell: (it) =>
          twoLines(device(it), it.current ? "This session" : it.kind === "token" && "Token"),
      },
      { title: "Address", cell: (it) => it.address && code(it.address) },
      { title: "Started", cell: (it) => when(it.created_at) },
      { title: "Last used", cell: (it) => when(it.last_used_at) },
      {
        title: "Actions",
        kind: "actions",
        cell: (it) =>
          it.current
            ? button("Log out", logOut, { look: "small" })
            : button(
                "End",
                () => remove(`me/sessions/${it.id}`).then(() => toast("Ended the session.")),
                { look: "small" },
              ),
      },
    ],
    empty: () => null,
  });
  const roles = me.hub
    ? "Owner of the hub"
    : me.projects.map(({ slug, role }) => `${role} in ${slug}`).join(", ");
  return [
    pageHeader("Account", "Your name, password and second factor, and where you are logged in."),
    card(
      "Profile",
      [
        button("Change name", () => changeName(user.name), { look: "small" }),
        button("Change password", changePassword, { look: "small" }),
      ],
      facts([
        ["Name", user.name],
        ["Email", user.email],
        ["Roles", roles],
      ]),
    ),
    secondFactor,
    card("Login sessions", null, sessions.element),
  ];
}

/** @param {LoginSession} session */
function device({ user_agent }) {
  if (!user_agent) return "Unknown";
  const [browser, system] = [BROWSERS, SYSTEMS].map(
    (names) => names.find(([mark]) => user_agent.includes(mark))?.[1],
  );
  return h(
    "span",
    { title: user_agent },
    browser && system ? `${browser} on ${system}` : clip(user_agent, 60),
  );
}

/** @param {string | null} name */
function changeName(name) {
  const control = input("name", { value: name, autocomplete: "name", autocapitalize: "words" });
  ask({
    title: "Change your name",
    fields: field("Your name", control, "Without one, others see your email address."),
    confirm: "Save",
    submit: (entries) => patch("me", { name: entries.text("name") }),
    done: reloadSession,
  });
}

function changePassword() {
  ask({
    title: "Change your password",
    text: "Your other sessions end.",
    fields: [passwordField("Current password", "current"), newPasswordField("New password")],
    confirm: "Change password",
    submit: (entries) =>
      post("me/password", {
        current_password: entries.verbatim("current"),
        new_password: entries.verbatim("password"),
      }),
    done: () => toast("Changed your password."),
  });
}
