import { emailField, newPasswordField, ownNameField, passwordField } from "../components/fields.js";
import { form, submitButton } from "../components/form.js";
import { backToLogin, gate } from "../components/gate.js";
import { logInAskingForCode } from "../components/second-factor.js";
import { Problem, post } from "../core/api.js";

/** @param {string} token */
export async function invitePage(token) {
  /** @type {{email: string, role: string, project: string, project_name: string, has_account: boolean}} */
  let invitation;
  try {
    invitation = await post("invitations/preview", { token });
  } catch (error) {
    if (!(error instanceof Problem) || error.isPassing) throw error;
    return gate("This invitation cannot be used", error.message, backToLogin());
  }
  const { email, role, project, project_name, has_account } = invitation;
  return gate(
    `Join ${project_name}`,
    `You are invited with the role ${role}. ${has_account ? "Confirm with your password." : "Choose a password for your account."}`,
    form(
      [emailField(email), has_account ? passwordField() : [ownNameField(), newPasswordField()]],
      submitButton("Accept invitation"),
      async (entries) => {
        const password = entries.verbatim("password");
        await post("invitations/accept", {
          token,
          password,
          name: entries.text("name") || undefined,
        });
        await logInAskingForCode(email, password, `#/p/${project}/agents`);
      },
    ),
  );
}
