//! `lanyard api-keys`

use serde_json::{Value, json};

use super::role::Role;
use crate::{
    api::Api,
    failure::Result,
    output::Output,
    parse,
    secret::{Destination, Outlet},
    table::cell,
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create a key and print it; it is for the whole hub unless --project binds it
    Add {
        /// What it is for
        name: String,
        /// [default: the lowest that has the scopes, or admin without any]
        #[arg(long)]
        role: Option<Role>,
        /// Narrow it to these of its role's scopes; may be repeated
        #[arg(long, value_delimiter = ',')]
        scope: Option<Vec<String>>,
        /// When it stops working: a duration such as 90d, a date or a time
        #[arg(long, value_name = "WHEN", value_parser = parse::moment)]
        expires: Option<String>,
        /// An address or range that it may be used from; may be repeated
        #[arg(long, value_name = "RANGE", value_delimiter = ',')]
        allow_address: Option<Vec<String>>,
        /// Requests a minute
        #[arg(long, value_name = "N")]
        rate_limit: Option<u32>,
        #[command(flatten)]
        to: Destination,
    },
    /// List the keys and when they were last used
    List,
    /// Show a key's scopes and limits
    Show {
        /// Its name, id or prefix, from `list`
        #[arg(value_name = "KEY")]
        id: String,
    },
    /// Replace a key and print the new one
    Rotate {
        /// Its name, id or prefix, from `list`
        #[arg(value_name = "KEY")]
        id: String,
        /// How long the old key goes on working; 0 after a leak
        #[arg(long, default_value = "24h", value_name = "DURATION", value_parser = parse::seconds)]
        grace: u64,
        #[command(flatten)]
        to: Destination,
    },
    /// Revoke a key for good
    Revoke {
        /// Its name, id or prefix, from `list`
        #[arg(value_name = "KEY")]
        id: String,
    },
    /// List the scopes, and the roles that have them
    Scopes,
}

pub async fn run(command: Command, api: &Api, out: Output) -> Result {
    let keys = api.hub(&["v1", "api-keys"]);
    let project = api.options().project.as_ref();
    let one =
        |rest: &[&str]| api.hub(&[&["v1", "api-keys"], rest].concat()).query("project", project);
    match command {
        Command::Add { name, role, scope, expires, allow_address, rate_limit, to } => {
            let to = to.open()?;
            let body = json!({
                "name": name,
                "role": role,
                "scopes": scope,
                "project": api.options().project,
                "expires_at": expires,
                "allowed_addresses": allow_address,
                "rate_limit_per_minute": rate_limit,
            });
            print_key(&keys.fields(body).post().await?, to, out)
        }
        Command::List => {
            let columns = [
                ("NAME", "/name"),
                ("ID", "/id"),
                ("PREFIX", "/prefix"),
                ("STATUS", "/status"),
                ("ROLE", "/role"),
                ("PROJECT", "/project"),
                ("LAST USED", "/last_used_at"),
                ("EXPIRES", "/expires_at"),
            ];
            let items = keys.query("project", project).list(None).await?;
            out.table(items, &columns, "No API keys. `lanyard api-keys add NAME` creates one.")?;
            if let Some(slug) = project {
                out.hint(&format!(
                    "Keys for the whole hub work in {slug} too. They are listed without --project."
                ));
            }
            Ok(())
        }
        Command::Show { id } => out.details(&one(&[&id]).get().await?),
        Command::Rotate { id, grace, to } => {
            let (to, rotate) = (to.open()?, one(&[&id, "rotate"]));
            let key = rotate.fields(json!({ "grace_seconds": grace })).post().await?;
            print_key(&key, to, out)?;
            out.hint(&match key["previous_expires_at"].as_str() {
                Some(end) => format!("The old key works until {end}."),
                None => "The old key no longer works.".into(),
            });
            if key["created_by"] == "hub" {
                out.hint("This is the key in admin.key: put the new one in that file.");
            }
            Ok(())
        }
        Command::Revoke { id } => {
            one(&[&id]).delete().await?;
            out.result(&json!({ "id": id, "status": "revoked" }), &[format!("Revoked {id}.")])
        }
        Command::Scopes => {
            let columns = [("SCOPE", "/scope"), ("ROLES", "/roles"), ("ALLOWS", "/description")];
            out.table(api.hub(&["v1", "scopes"]).list(None).await?, &columns, "")
        }
    }
}

/// Alone on standard output, so that it can be sent to a file.
fn print_key(key: &Value, to: Outlet, out: Output) -> Result {
    to.put(key, &[cell(&key["key"])], out)?;
    let [name, id, role] = ["name", "id", "role"].map(|field| cell(&key[field]));
    let place = key["project"].as_str().unwrap_or("the whole hub");
    out.hint(&format!("{name} ({id}) is {role} of {place}. The key is shown only this once."));
    Ok(())
}
