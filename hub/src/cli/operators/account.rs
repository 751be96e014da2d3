//! `lanyard account`

use serde_json::{Value, json};

use super::{prompt, second_factor};
use crate::{
    api::Api,
    failure::{Failure, Result},
    output::Output,
    table::cell,
};

#[derive(clap::Subcommand)]
#[command(
    after_help = "Links, passwords and codes are asked for, or read from standard input, one a line."
)]
pub enum Command {
    /// Create the hub's first owner; takes admin.key or a key like it
    Setup {
        email: String,
        #[arg(long)]
        name: Option<String>,
    },
    /// Accept an invitation; asks for its link, then a password
    Accept {
        #[arg(long)]
        name: Option<String>,
    },
    /// Create an account with a project of its own, on a hub with open sign-up
    Signup {
        email: String,
        /// The new project's
        slug: String,
        #[arg(long)]
        name: Option<String>,
    },
    /// Change your display name
    Rename {
        /// Or '' for none
        name: String,
    },
    /// Have logins take a code from an authenticator app too
    #[command(subcommand)]
    SecondFactor(second_factor::Command),
    /// Change your password, which ends your other sessions
    Password,
    /// Have a reset link mailed to you
    Forgot { email: String },
    /// Set a new password; asks for the reset link first
    Reset,
    /// List your login sessions
    Sessions,
    /// End one of your login sessions
    EndSession {
        /// Its id, from `sessions`
        id: String,
    },
}

pub async fn run(command: Command, api: &Api, out: Output) -> Result {
    let done = |said: &str| out.result(&json!({ "status": "done" }), &[said.into()]);
    match command {
        Command::Setup { email, name } => {
            let token = &api.hub(&["v1", "setup-link"]).post().await?["token"];
            let password = prompt::new_password()?;
            let body =
                json!({ "token": token, "email": email, "password": password, "name": name });
            welcome(&api.hub(&["v1", "setup"]).fields(body).post().await?, "the hub", out)
        }
        Command::Accept { name } => {
            let token = prompt::link_token()?;
            let preview = api.hub(&["v1", "invitations", "preview"]);
            let offer = preview.fields(json!({ "token": token })).post().await?;
            let [email, role, project] =
                ["email", "role", "project"].map(|field| cell(&offer[field]));
            out.hint(&format!("{email} is invited to {project} as {role}."));
            let known = offer["has_account"] == true;
            let password =
                if known { prompt::secret("Password")? } else { prompt::new_password()? };
            let body = json!({ "token": token, "password": password, "name": name });
            let user = api.hub(&["v1", "invitations", "accept"]).fields(body).post().await?;
            welcome(&user, &project, out)
        }
        Command::Signup { email, slug, name } => {
            let (password, project) = (prompt::new_password()?, json!({ "slug": slug }));
            let body =
                json!({ "email": email, "password": password, "name": name, "project": project });
            welcome(&api.hub(&["v1", "signup"]).fields(body).post().await?, &slug, out)
        }
        Command::Rename { name } => {
            let said = match name.is_empty() {
                true => "You have no display name now.".into(),
                false => format!("Your name is now {name}."),
            };
            let change = api.hub(&["v1", "me"]).fields(json!({ "name": name }));
            out.result(&change.patch().await?, &[said])
        }
        Command::SecondFactor(command) => second_factor::run(command, api, out)
            .await
            .map_err(|failure| failure.needing("a second factor")),
        Command::Password => {
            let current = prompt::secret("Current password")?;
            let body =
                json!({ "current_password": current, "new_password": prompt::new_password()? });
            api.hub(&["v1", "me", "password"]).fields(body).post().await?;
            done("The password is changed, and your other sessions have ended.")
        }
        Command::Forgot { email } => {
            if api.hub(&["v1", "setup"]).get().await?["mail"] == false {
                let advice = "this hub sends no mail; an owner can run `lanyard users reset-link`";
                return Err(Failure::new(advice));
            }
            api.hub(&["v1", "password-resets"]).fields(json!({ "email": email })).post().await?;
            done("If that address has an account, a link is on its way.")
        }
        Command::Reset => {
            let token = prompt::link_token()?;
            let body = json!({ "token": token, "password": prompt::new_password()? });
            api.hub(&["v1", "password-resets", "complete"]).fields(body).post().await?;
            done("The password is set, and the account's sessions have ended.")
        }
        Command::Sessions => {
            let columns = [
                ("ID", "/id"),
                ("KIND", "/kind"),
                ("THIS", "/current"),
                ("FROM", "/address"),
                ("LAST USED", "/last_used_at"),
                ("CLIENT", "/user_agent"),
            ];
            out.table(api.hub(&["v1", "me", "sessions"]).list(None).await?, &columns, "")
        }
        Command::EndSession { id } => {
            api.hub(&["v1", "me", "sessions", &id]).delete().await?;
            done(&format!("Ended {id}."))
        }
    }
}

fn welcome(user: &Value, place: &str, out: Output) -> Result {
    let email = cell(&user["email"]);
    out.result(user, &[format!("Welcome to {place}. Log in with `lanyard login {email}`.")])
}
