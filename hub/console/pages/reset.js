// A forgotten password: asking for a link, and where that link leads.

import { emailField, newPasswordField } from "../components/fields.js";
import { form, submitButton } from "../components/form.js";
import { backToLogin, gate } from "../components/gate.js";
import { toast } from "../components/toast.js";
import { get, post } from "../core/api.js";
import { h } from "../core/dom.js";
import { replaceRoute } from "../core/route.js";

/** @import { Setup } from "../core/types.js" */

export async function forgotPage() {
  /** @type {Setup} */
  const { mail } = await get("setup");
  if (!mail) {
    const advice =
      "This hub sends no mail. Ask an owner for a reset link: they find it under Members.";
    return gate("Reset your password", advice, backToLogin());
  }
  const request = form(emailField(), submitButton("Mail me a link"), async (entries) => {
    await post("password-resets", { email: entries.text("email") });
    const sent = "If that address has an account, a link is on its way. It works for 30 minutes.";
    request.replaceWith(h("p", { class: "notice good", role: "status" }, sent));
  });
  return gate(
    "Reset your password",
    "The hub mails you a link to choose a new one.",
    request,
    backToLogin(),
  );
}

/** @param {string} token */
export function resetPage(token) {
  return gate(
    "Choose a new password",
    "You will be logged out everywhere.",
    form(newPasswordField("New password"), submitButton("Set password"), async (entries) => {
      await post("password-resets/complete", { token, password: entries.verbatim("password") });
      toast("Your password is set. Log in with it.");
      replaceRoute("#/");
    }),
    backToLogin(),
  );
}
