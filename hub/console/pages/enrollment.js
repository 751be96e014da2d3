import { badge, labelChips } from "../components/badge.js";
import { button } from "../components/button.js";
import { ask } from "../components/dialog.js";
import { emptyState } from "../components/empty.js";
import { expiryField, labelsField, readExpiry, readLabels } from "../components/fields.js";
import { choice, field, input, select } from "../components/form.js";
import { code, muted, pageHeader, twoLines } from "../components/layout.js";
import { List } from "../components/list.js";
import { actionMenu } from "../components/menu.js";
import { hubVariables, loopbackWarnings } from "../components/mint.js";
import { copyable, showOnce } from "../components/secret.js";
import { when } from "../components/time.js";
import { toast } from "../components/toast.js";
import { post, remove } from "../core/api.js";
import { h } from "../core/dom.js";
import { exactDuration, number } from "../core/format.js";

/** @import { ProjectVisit } from "../core/session.js" */
/** @import { EnrollmentToken } from "../core/types.js" */

/** @type {[seconds: string, label: string][]} */
const RETIREMENTS = [
  ["", "Never"],
  ["300", "After 5 minutes offline"],
  ["3600", "After an hour offline"],
  ["86400", "After a day offline"],
  ["604800", "After a week offline"],
];

/** @param {ProjectVisit} visit */
export function enrollmentPage(visit) {
  const path = `${visit.path}/enrollment-tokens`;
  const canWrite = visit.can("agents:write");
  /** @type {List<EnrollmentToken>} */
  const list = new List({
    label: "Enrolment tokens",
    path,
    signal: visit.signal,
    key: (token) => token.id,
    columns: [
      { title: "Token", kind: "main", cell: (it) => twoLines(it.name, code(`${it.prefix}…`)) },
      { title: "Status", cell: (it) => badge(it.status) },
      {
        title: "Uses",
        cell: (it) =>
          h(
            "span",
            {},
            number(it.uses),
            it.max_uses !== null && muted(` of ${number(it.max_uses)}`),
          ),
      },
      { title: "Expires", cell: (it) => when(it.expires_at) },
      {
        title: "Its agents",
        cell: ({ ephemeral_seconds: seconds, replace_offline }) =>
          twoLines(
            seconds ? `Retired after ${exactDuration(seconds)} offline` : "Stay",
            replace_offline && "Can be replaced",
          ),
      },
      { title: "Labels", cell: (it) => labelChips(it.labels) },
      {
        title: "Actions",
        kind: "actions",
        cell: (it) =>
          actionMenu(it.name, [
            {
              label: "Show its agents",
              run: () => location.assign(visit.link("agents", { token: it.id })),
            },
            canWrite &&
              it.status !== "revoked" && {
                label: "Revoke",
                danger: true,
                run: () => revoke(path, it),
              },
          ]),
      },
    ],
    empty: () =>
      emptyState(
        "enrollment",
        "No enrolment tokens",
        "Put one in a machine image or a provisioning script, and each machine trades it for a credential of its own.",
      ),
  });
  return [
    pageHeader(
      "Enrolment",
      "Tokens that let machines join the fleet by themselves.",
      canWrite &&
        button("Mint token", () => mint(visit, path), { look: "primary", symbol: "plus" }),
    ),
    h("div", { class: "card" }, list.element),
  ];
}

/**
 * @param {ProjectVisit} visit
 * @param {string} path
 */
function mint(visit, path) {
  ask({
    title: "Mint an enrolment token",
    text: "Whoever has it can add agents, which get its labels.",
    fields: [
      field("Name", input("name", { required: true, placeholder: "web-servers" })),
      labelsField(),
      h(
        "div",
        { class: "pairs" },
        field("Uses", input("uses", { type: "number", min: 1, placeholder: "Unlimited" })),
        expiryField("7"),
      ),
      field(
        "Retire its agents",
        select("ephemeral", RETIREMENTS),
        "For machines that come and go. A retired agent is revoked, and later forgotten.",
      ),
      choice(
        { name: "replace" },
        "Let a host replace an offline agent",
        "A re-imaged host then enrols again under its old name.",
      ),
    ],
    confirm: "Mint token",
    submit: (entries) =>
      post(path, {
        name: entries.text("name"),
        labels: readLabels(entries),
        max_uses: entries.number("uses"),
        expires_at: readExpiry(entries),
        ephemeral_seconds: entries.number("ephemeral"),
        replace_offline: entries.ticked("replace").length > 0,
      }),
    done(/** @type {{name: string, token: string}} */ { name, token }) {
      const command = [
        ...hubVariables(visit).map((variable) => `export ${variable}`),
        `LANYARD_ENROLLMENT_TOKEN=${token} \\`,
        "lanyard-agent enroll && lanyard-agent run",
      ];
      showOnce(`Enrol with ${name}`, () => [
        copyable("Run this on each machine", command.join("\n")),
        copyable("The token alone", token),
        ...loopbackWarnings(visit),
      ]);
    },
  });
}

/**
 * @param {string} path
 * @param {EnrollmentToken} token
 */
function revoke(path, { id, name }) {
  ask({
    title: `Revoke ${name}?`,
    text: "No more machines can enrol with it. The agents that it enrolled stay.",
    confirm: "Revoke",
    danger: true,
    submit: () => remove(`${path}/${id}`),
    done: () => toast(`Revoked ${name}.`),
  });
}
