//! `lanyard api-keys`

mod leftovers;

use reqwest::Method;
use serde_json::{Value, json};

use super::{key_limits::KeyLimits, role::Role};
use crate::{
    api::Api,
    failure::{Failure, Result},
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
        #[command(flatten)]
        limits: KeyLimits,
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
    /// List what a key has set going or handed out, and what revoking it therefore does not end
    Leftovers {
        /// Its name, id or prefix, from `list`
        #[arg(value_name = "KEY")]
        id: String,
    },
    /// Revoke a key for good, and say what outlives it
    Revoke {
        /// Its name, id or prefix, from `list`
        #[arg(value_name = "KEY")]
        id: String,
        /// Also cancel its open commands and batches
        #[arg(long)]
        leaked: bool,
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
        Command::Add { name, role, scope, limits, to } => {
            let to = to.open()?;
            let body = json!({ "name": name, "role": role, "scopes": scope, "project": project });
            let key = keys.fields(limits.added_to(body)).post().await;
            print_key(&key.map_err(|it| it.needing("--allow-command and --label"))?, to, out)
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
                ("AGENTS", "/selector"),
                ("COMMANDS", "/allowed_commands"),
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
        Command::Leftovers { id } => {
            let left =
                one(&[&id, "leftovers"]).get().await.map_err(|it| it.needing("leftovers"))?;
            leftovers::print(&left, out)
        }
        Command::Revoke { id, leaked } => {
            let left: Value =
                one(&[&id]).query("leaked", Some(leaked)).json(Method::DELETE).await?;
            let outcome = json!({ "id": id, "status": "revoked", "leftovers": left });
            out.result(&outcome, &[format!("Revoked {id}.")])?;
            if leaked && left.is_null() {
                return Err(Failure::too_old("--leaked").about("its commands were not cancelled"));
            }
            leftovers::remark(&left, api, out);
            Ok(())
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
