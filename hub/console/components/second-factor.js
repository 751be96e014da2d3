// Giving a code at the login, and setting up and changing one's own second factor.

import { Problem, post } from "../core/api.js";
import { svg } from "../core/dom.js";
import { logIn, reloadSession } from "../core/session.js";
import { button } from "./button.js";
import { ask } from "./dialog.js";
import { passwordField } from "./fields.js";
import { field, input } from "./form.js";
import { card, facts } from "./layout.js";
import { copyable, showOnce } from "./secret.js";

/** @import { Entries } from "./form.js" */
/** @typedef {{enabled: boolean, required: boolean, recovery_codes_left: number}} State */
/** @typedef {{secret: string, qr_code: string[]}} Provisioning */

const PATH = "me/second-factor";
/** Scanners need this many light modules around a QR code. */
const MARGIN = 4;

/**
 * @param {string} email
 * @param {string} password
 * @param {string} [destination]
 */
export async function logInAskingForCode(email, password, destination) {
  try {
    await logIn({ email, password }, destination);
  } catch (error) {
    if (!(error instanceof Problem) || error.code !== "code_required") throw error;
    ask({
      title: "Enter your code",
      text: "If you have lost both the app and your recovery codes, ask an owner of the hub.",
      fields: codeField(),
      confirm: "Continue",
      submit: (entries) => logIn({ email, password, code: entries.text("code") }, destination),
      done() {},
    });
  }
}

/** @param {string} place */
export function secondFactorNeeded(place) {
  return `To use ${place}, your login must take a code from an authenticator app as well as your password.`;
}

export function setUpButton() {
  return button("Set up", () => setUp(false), { look: "primary" });
}

/** @param {State} state */
export function secondFactorCard({ enabled, required, recovery_codes_left }) {
  /** @type {(label: string, action: () => void) => HTMLElement} */
  const small = (label, action) => button(label, action, { look: "small" });
  return card(
    "Second factor",
    enabled
      ? [
          small("Move to another device", () => setUp(true)),
          small("New recovery codes", renewRecoveryCodes),
          !required && small("Turn off", turnOff),
        ]
      : small("Set up", () => setUp(false)),
    facts([
      ["Authenticator app", `${enabled ? "On" : "Off"}${required ? ", and required" : ""}`],
      ["Recovery codes", enabled && `${recovery_codes_left} left`],
    ]),
  );
}

/** @param {boolean} hasOne */
function setUp(hasOne) {
  ask({
    title: hasOne ? "Move your second factor" : "Set up a second factor",
    text: hasOne
      ? "The old device works until the new one has given a code."
      : "You need an authenticator app. First confirm that it is you.",
    fields: [passwordField(), hasOne && codeField()],
    confirm: "Continue",
    submit: (entries) => post(PATH, proof(entries)),
    done: askForFirstCode,
  });
}

/** @param {Provisioning} provisioning */
function askForFirstCode({ secret, qr_code }) {
  ask({
    title: "Scan this with your app",
    text: "Then enter the code that it shows. Your other sessions end.",
    fields: [qrCode(qr_code), copyable("Or type in this key", secret), codeField("Six digits.")],
    confirm: "Turn on",
    submit: (entries) => post(`${PATH}/confirm`, { code: entries.text("code") }),
    done: showRecoveryCodes,
  });
}

function renewRecoveryCodes() {
  ask({
    title: "Get new recovery codes",
    text: "The old ones stop working.",
    fields: [passwordField(), codeField()],
    confirm: "Replace them",
    submit: (entries) => post(`${PATH}/recovery-codes`, proof(entries)),
    done: showRecoveryCodes,
  });
}

function turnOff() {
  ask({
    title: "Turn off your second factor?",
    text: "Your password alone will let anybody in.",
    fields: [passwordField(), codeField()],
    confirm: "Turn off",
    danger: true,
    submit: (entries) => post(`${PATH}/disable`, proof(entries)),
    done: reloadSession,
  });
}

/** @param {{recovery_codes: string[]}} answer */
function showRecoveryCodes({ recovery_codes }) {
  showOnce("Your recovery codes", (closed) => {
    // No sooner, since drawing a page closes its dialogs.
    closed.addEventListener("abort", reloadSession);
    return [
      "Each works once, in place of a code from the app. Keep them away from your device.",
      copyable("Recovery codes", recovery_codes.join("\n")),
    ];
  });
}

function codeField(hint = "From your authenticator app, or a recovery code.") {
  const attributes = { autocomplete: "one-time-code", required: true };
  return field("Code", input("code", attributes), hint);
}

/** @param {Entries} entries */
function proof(entries) {
  return { password: entries.verbatim("password"), code: entries.text("code") || undefined };
}

/** @param {string[]} rows With a 1 for each dark module. */
function qrCode(rows) {
  const size = rows.length + 2 * MARGIN;
  const squares = rows.flatMap((row, y) =>
    [...row.matchAll(/1/g)].map(({ index: x }) => `M${x} ${y}h1v1h-1z`),
  );
  return svg(
    "svg",
    {
      class: "qr-code",
      role: "img",
      "aria-label": "QR code",
      viewBox: `${-MARGIN} ${-MARGIN} ${size} ${size}`,
      "shape-rendering": "crispEdges",
    },
    svg("path", { d: squares.join("") }),
  );
}
