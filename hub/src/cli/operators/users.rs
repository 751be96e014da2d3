//! `lanyard users`

use serde_json::{Value, json};

use super::second_factor::Requirement;
use crate::{
    api::Api,
    connection,
    failure::Result,
    output::Output,
    secret::{Destination, Outlet},
    table::cell,
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List everybody who has an account
    List,
    /// Print a link with which somebody sets a new password
    ResetLink {
        #[command(flatten)]
        who: Who,
        #[command(flatten)]
        to: Destination,
    },
    /// Make somebody owner of the hub and of every project
    Promote(Who),
    /// Leave a hub owner with only their roles in projects
    Demote(Who),
    /// Delete an account, with its sessions and memberships
    Remove(Who),
    /// Let people without a second factor do nothing but set one up
    RequireSecondFactor(Requirement),
    /// Turn off the second factor of somebody who has lost their app and recovery codes
    RemoveSecondFactor(Who),
}

#[derive(clap::Args)]
pub struct Who {
    /// An email address or an id
    user: String,
}

pub async fn run(command: Command, api: &Api, out: Output) -> Result {
    let set_owner = async |user: &str, hub_owner: bool| {
        let change = api.hub(&["v1", "users", user]).fields(json!({ "hub_owner": hub_owner }));
        let state = if hub_owner { "now" } else { "not" };
        out.result(&change.patch().await?, &[format!("{user} is {state} a hub owner.")])
    };
    match command {
        Command::List => {
            let columns = [
                ("EMAIL", "/email"),
                ("NAME", "/name"),
                ("HUB OWNER", "/hub_owner"),
                ("ID", "/id"),
                ("SECOND FACTOR", "/second_factor"),
            ];
            let if_empty = "No accounts. `lanyard account setup EMAIL` creates the first.";
            out.table(api.hub(&["v1", "users"]).list(None).await?, &columns, if_empty)
        }
        Command::ResetLink { who: Who { user }, to } => print_link(
            to.open()?,
            &api.hub(&["v1", "users", &user, "reset-link"]).post().await?,
            api,
            out,
        ),
        Command::Promote(Who { user }) => set_owner(&user, true).await,
        Command::Demote(Who { user }) => set_owner(&user, false).await,
        Command::RequireSecondFactor(it) => it.set(api.hub(&["v1", "hub"]), "The hub", out).await,
        Command::RemoveSecondFactor(Who { user }) => {
            api.hub(&["v1", "users", &user, "second-factor"]).delete().await?;
            let said = format!("{user} is logged out, and can log in with their password alone.");
            out.result(&json!({ "user": user, "status": "removed" }), &[said])
        }
        Command::Remove(Who { user }) => {
            api.hub(&["v1", "users", &user]).delete().await?;
            out.result(&json!({ "user": user, "status": "deleted" }), &[format!("Deleted {user}.")])
        }
    }
}

/// A hub without a public URL knows only its local address, so the link gets the one that worked.
pub fn print_link(to: Outlet, issued: &Value, api: &Api, out: Output) -> Result {
    let mut link = cell(&issued["link"]);
    if link.parse().is_ok_and(|url| connection::is_loopback(&url))
        && let Some(page) = link.rfind("/console/#/")
    {
        link.replace_range(..page, &api.public_url()?);
    }
    to.put(issued, &[link], out)?;
    out.hint(&format!("It works once, until {}.", cell(&issued["expires_at"])));
    Ok(())
}
