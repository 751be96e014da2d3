// Fields that several forms have, each with the function that reads it.

import { field, input, select } from "./form.js";

/** @import { Labels } from "../core/types.js" */
/** @import { Entries } from "./form.js" */

/** @param {Labels} [labels] */
export function labelsField(labels = {}) {
  const value = Object.entries(labels)
    .map((pair) => pair.join("="))
    .join(", ");
  const control = input("labels", { value, placeholder: "role=web, zone=eu" });
  return field("Labels", control, "Optional. Filters and commands pick agents by their labels.");
}

/** @param {Entries} entries */
export function readLabels(entries) {
  const pairs = entries.list("labels").map((term) => {
    const [name = "", ...value] = term.split("=");
    return [name.trim(), value.join("=").trim()];
  });
  return Object.fromEntries(pairs);
}

/** @param {string} chosen Days, `never`, or `keep` to offer leaving it as it is. */
export function expiryField(chosen) {
  /** @type {[string, string][]} */
  const options = [
    ["never", "Never"],
    ["1", "In a day"],
    ["7", "In a week"],
    ["30", "In 30 days"],
    ["90", "In 90 days"],
    ["365", "In a year"],
  ];
  if (chosen === "keep") options.unshift(["keep", "As before"]);
  return field("Expires", select("expiry", options, chosen));
}

/** @param {Entries} entries */
export function readExpiry(entries) {
  const days = entries.text("expiry");
  if (days === "keep") return undefined;
  return days === "never" ? null : new Date(Date.now() + Number(days) * 86_400_000).toISOString();
}

/**
 * Read it as the number `grace`.
 * @param {string} thing What is being replaced.
 * @param {string} [chosen] Seconds.
 */
export function graceField(thing, chosen = "86400") {
  /** @type {[string, string][]} */
  const options = [
    ["0", "At once"],
    ["3600", "In an hour"],
    ["86400", "In a day"],
    ["604800", "In a week"],
  ];
  return field(`The old ${thing} stops working`, select("grace", options, chosen));
}

/**
 * @param {string} ownRole Nobody can give more than they have.
 * @param {string} chosen
 */
export function roleField(ownRole, chosen) {
  /** @type {[string, string][]} */
  const roles = [
    ["readonly", "Readonly: sees agents, events and commands"],
    ["member", "Member: also sends commands"],
    ["admin", "Admin: also manages agents, keys and people"],
    ["owner", "Owner: also appoints owners"],
  ];
  const highest = roles.findIndex(([role]) => role === ownRole);
  return field("Role", select("role", roles.slice(0, highest + 1), chosen));
}

/** @param {string} [fixed] An address that cannot be changed. */
export function emailField(fixed) {
  const attributes = { inputmode: "email", autocomplete: "username", required: true };
  return field("Email", input("email", { ...attributes, value: fixed, readonly: Boolean(fixed) }));
}

export function ownNameField() {
  return field(
    "Your name",
    input("name", { autocomplete: "name", autocapitalize: "words" }),
    "Optional.",
  );
}

/**
 * @param {string} [label]
 * @param {string} [name]
 */
export function passwordField(label = "Password", name = "password") {
  return field(
    label,
    input(name, { type: "password", autocomplete: "current-password", required: true }),
  );
}

/** @param {string} [label] */
export function newPasswordField(label = "Password") {
  const attributes = {
    type: "password",
    autocomplete: "new-password",
    required: true,
    minlength: 12,
  };
  return field(label, input("password", attributes), "At least 12 characters.");
}

/** @param {string} label */
export function slugField(label) {
  return field(
    label,
    input("slug", { required: true, placeholder: "staging" }),
    "Lower-case letters, digits and hyphens. It cannot be changed.",
  );
}
