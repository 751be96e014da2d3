//! `lanyard server-keys`

use std::{path::PathBuf, time::Duration};

use serde_json::json;

use crate::{
    api::Api,
    connection,
    failure::Result,
    output::Output,
    table::{cell, count},
};

/// Rotating may rewrite a value for every agent.
const ROTATE_TIMEOUT: Duration = Duration::from_secs(3600);

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the key in use for each purpose
    List,
    /// Rotate one key; no agent's credential and no API key changes
    Rotate {
        /// Rotating jwt ends every `lanyard login`
        #[arg(value_parser = ["digest", "secret", "jwt", "audit"])]
        purpose: String,
    },
    /// Wrap the server keys under a new master key
    ReplaceMaster {
        /// A file with the new key's 64 hex digits [default: the hub makes one, in master.key]
        #[arg(long, value_name = "FILE")]
        from_file: Option<PathBuf>,
    },
}

pub async fn run(command: Command, api: &Api, out: Output) -> Result {
    match command {
        Command::List => {
            let columns =
                [("PURPOSE", "/purpose"), ("VERSION", "/version"), ("CREATED", "/created_at")];
            out.table(api.hub(&["v1", "server-keys"]).list(None).await?, &columns, "")
        }
        Command::Rotate { purpose } => {
            let rotate = api.hub(&["v1", "server-keys", &purpose, "rotate"]);
            let key = rotate.timeout(ROTATE_TIMEOUT).post().await?;
            let rewritten = count(key["rewritten"].as_u64().unwrap_or(0), "stored value");
            let version = cell(&key["version"]);
            out.result(
                &key,
                &[format!("The {purpose} key is now version {version}; {rewritten} rewritten.")],
            )
        }
        Command::ReplaceMaster { from_file } => {
            let given = from_file.as_deref().map(connection::read_key_file).transpose()?;
            let body = json!({ "master_key": given.as_ref().map(|key| key.as_str()) });
            let outcome = api.hub(&["v1", "master-key"]).fields(body).post().await?;
            let mut lines = vec![match outcome["saved"] == true {
                true => "The master key is replaced, and saved in master.key. Older backups need master.key.previous.",
                false => "The master key is replaced. Put it in the hub's settings now: the old one no longer starts it.",
            }.to_owned()];
            if let Some(nodes @ 1..) = outcome["nodes_to_restart"].as_u64() {
                lines.push(format!(
                    "Restart the {} with it, one by one.",
                    count(nodes, "other node")
                ));
            }
            out.result(&outcome, &lines)
        }
    }
}
