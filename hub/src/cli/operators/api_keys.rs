//! `lanyard api-keys`

use serde_json::{Value, json};

use super::role::Role;
use crate::{api::Api, failure::Result, output::Output, parse, table::cell};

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
    },
    /// List the keys and when they were last used
    List,
    /// Show a key's scopes and limits
    Show {
        /// Its id or prefix, from `list`
        id: String,
    },
    /// Replace a key and print the new one
    Rotate {
        /// Its id or prefix, from `list`
        id: String,
        /// How long the old key goes on working; 0 after a leak
        #[arg(long, default_value = "24h", value_name = "DURATION", value_parser = parse::seconds)]
        grace: u64,
    },
    /// Revoke a key for good
    Revoke {
        /// Its id or prefix, from `list`
        id: String,
    },
    /// List the scopes, and the roles that have them
    Scopes,
}

pub async fn run(command: Command, api: &Api, out: Output) -> Result {
    let keys = api.hub(&["v1", "api-keys"]);
    match command {
        Command::Add { name, role, scope, expires, allow_address, rate_limit } => {
            let body = json!({
                "name": name,
                "role": role,
                "scopes": scope,
                "project": api.options().project,
                "expires_at": expires,
                "allowed_addresses": allow_address,
                "rate_limit_per_minute": rate_limit,
            });
            print_key(&keys.fields(body).post().await?, out)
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
            let items = keys.query("project", api.options().project.as_ref()).list(None).await?;
            out.table(items, &columns, "No API keys. `lanyard api-keys add NAME` creates one.")
        }
        Command::Show { id } => out.details(&api.hub(&["v1", "api-keys", &id]).get().await?),
        Command::Rotate { id, grace } => {
            let rotate = api.hub(&["v1", "api-keys", &id, "rotate"]);
            let key = rotate.fields(json!({ "grace_seconds": grace })).post().await?;
            print_key(&key, out)?;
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
            api.hub(&["v1", "api-keys", &id]).delete().await?;
            out.result(&json!({ "id": id, "status": "revoked" }), &[format!("Revoked {id}.")])
        }
        Command::Scopes => {
            let columns = [("SCOPE", "/scope"), ("ROLES", "/roles"), ("ALLOWS", "/description")];
            out.table(api.hub(&["v1", "scopes"]).list(None).await?, &columns, "")
        }
    }
}

/// Alone on standard output, so that it can be sent to a file.
fn print_key(key: &Value, out: Output) -> Result {
    out.result(key, &[cell(&key["key"])])?;
    let [name, id, role] = ["name", "id", "role"].map(|field| cell(&key[field]));
    let place = key["project"].as_str().unwrap_or("the whole hub");
    out.hint(&format!("{name} ({id}) is {role} of {place}. The key is shown only this once."));
    Ok(())
}
