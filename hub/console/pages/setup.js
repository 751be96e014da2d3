// Creating an account without an invitation: the hub's first, or any where sign-up is open.

import { emailField, newPasswordField, ownNameField, slugField } from "../components/fields.js";
import { form, submitButton } from "../components/form.js";
import { backToLogin, gate } from "../components/gate.js";
import { get, post } from "../core/api.js";
import { logIn } from "../core/session.js";

/** @import { Entries } from "../components/form.js" */
/** @import { Setup } from "../core/types.js" */

/** @param {string} token */
export async function setupPage(token) {
  /** @type {Setup} */
  const { needed } = await get("setup");
  if (!needed)
    return gate(
      "This hub is set up",
      "It already has an owner, who can invite you.",
      backToLogin(),
    );
  return gate(
    "Set up your hub",
    "Create the first account. It owns the hub, and can invite others.",
    form(
      [emailField(), ownNameField(), newPasswordField()],
      submitButton("Create account"),
      (entries) => register("setup", entries, { token }),
    ),
  );
}

export function signupPage() {
  return gate(
    "Create an account",
    "You get a project of your own.",
    form(
      [emailField(), ownNameField(), newPasswordField(), slugField("Project")],
      submitButton("Create account"),
      (entries) => register("signup", entries, { project: { slug: entries.text("slug") } }),
    ),
    backToLogin(),
  );
}

/**
 * @param {string} path
 * @param {Entries} entries
 * @param {object} rest
 */
async function register(path, entries, rest) {
  const [email, password] = [entries.text("email"), entries.verbatim("password")];
  await post(path, { email, password, name: entries.text("name") || undefined, ...rest });
  await logIn({ email, password }, "#/");
}
