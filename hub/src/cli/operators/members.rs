//! `lanyard members`

use serde_json::json;

use super::{role::Role, second_factor::Requirement, users};
use crate::{api::Api, failure::Result, output::Output, secret::Destination, table::cell};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the project's members
    List,
    /// Invite somebody; prints the link unless the hub mails it
    Invite {
        email: String,
        #[arg(long, default_value = "member")]
        role: Role,
        #[command(flatten)]
        to: Destination,
    },
    /// List the open invitations
    Invitations,
    /// Withdraw an invitation
    Withdraw {
        /// Its email address or id, from `invitations`
        #[arg(value_name = "INVITATION")]
        id: String,
    },
    /// Change a member's role
    SetRole {
        /// An email address or an id
        user: String,
        role: Role,
    },
    /// Take somebody out of the project
    Remove {
        /// An email address or an id
        user: String,
    },
    /// Close the project to people without a second factor
    RequireSecondFactor(Requirement),
}

pub async fn run(command: Command, api: &Api, out: Output) -> Result {
    match command {
        Command::List => {
            let columns = [
                ("EMAIL", "/email"),
                ("NAME", "/name"),
                ("ROLE", "/role"),
                ("ID", "/id"),
                ("SECOND FACTOR", "/second_factor"),
            ];
            let if_empty = "No members. `lanyard members invite EMAIL` invites one.";
            out.table(api.project(&["members"]).list(None).await?, &columns, if_empty)?;
            out.hint("Owners of the hub own every project, whether or not they are listed here.");
            Ok(())
        }
        Command::Invite { email, role, to } => {
            let to = to.open()?;
            let body = json!({ "email": email, "role": role });
            let invitation = api.project(&["invitations"]).fields(body).post().await?;
            if invitation["mailed"] == true {
                return out.result(&invitation, &[format!("Mailed an invitation to {email}.")]);
            }
            users::print_link(to, &invitation, api, out)?;
            out.hint(&format!("No mail was sent: pass it on to {email}."));
            Ok(())
        }
        Command::Invitations => {
            let columns =
                [("EMAIL", "/email"), ("ROLE", "/role"), ("ID", "/id"), ("EXPIRES", "/expires_at")];
            out.table(
                api.project(&["invitations"]).list(None).await?,
                &columns,
                "No open invitations.",
            )
        }
        Command::Withdraw { id } => {
            api.project(&["invitations", &id]).delete().await?;
            out.result(&json!({ "id": id, "status": "withdrawn" }), &[format!("Withdrew {id}.")])
        }
        Command::SetRole { user, role } => {
            let change = api.project(&["members", &user]).fields(json!({ "role": role }));
            let member = change.patch().await?;
            out.result(
                &member,
                &[format!("{user} is now {} of {}.", cell(&member["role"]), api.slug())],
            )
        }
        Command::RequireSecondFactor(it) => {
            it.set(api.project(&[]), &format!("The project {}", api.slug()), out).await
        }
        Command::Remove { user } => {
            api.project(&["members", &user]).delete().await?;
            let said = format!("Removed {user} from {}.", api.slug());
            out.result(&json!({ "user": user, "status": "removed" }), &[said])?;
            out.hint("API keys that they created still work: see `lanyard api-keys list`.");
            Ok(())
        }
    }
}
