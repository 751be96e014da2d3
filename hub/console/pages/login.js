import { emailField, passwordField } from "../components/fields.js";
import { form, submitButton } from "../components/form.js";
import { gate } from "../components/gate.js";
import { code } from "../components/layout.js";
import { logInAskingForCode } from "../components/second-factor.js";
import { get } from "../core/api.js";
import { h } from "../core/dom.js";

/** @import { Setup } from "../core/types.js" */

/** It stands in for whichever page was asked for, so that logging in leads there. */
export async function loginPage() {
  /** @type {Setup} */
  const { needed, signup } = await get("setup");
  return gate(
    "Log in",
    "Use your account on this hub.",
    needed &&
      h(
        "p",
        { class: "notice" },
        h(
          "span",
          {},
          "This hub has no owner yet. Open the set-up link that ",
          code("lanyard serve"),
          " printed when it started.",
        ),
      ),
    form([emailField(), passwordField()], submitButton("Log in"), (entries) =>
      logInAskingForCode(entries.text("email"), entries.verbatim("password")),
    ),
    h(
      "footer",
      {},
      h("a", { href: "#/forgot" }, "Forgot your password?"),
      signup && h("a", { href: "#/signup" }, "Create an account"),
    ),
  );
}
