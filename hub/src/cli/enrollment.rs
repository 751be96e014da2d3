//! `lanyard enrollment-tokens`

use std::collections::BTreeMap;

use serde_json::json;

use crate::{
    api::Api, failure::Result, output::Output, parse, secret::Destination, table::cell,
    way_in::WayIn,
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Mint a token, and print it as an env file
    Add {
        /// What it is for
        name: String,
        /// How many agents it may enrol
        #[arg(long, value_name = "N")]
        max_uses: Option<u32>,
        /// When it stops working: a duration such as 24h, a date or a time
        #[arg(long, value_name = "WHEN", value_parser = parse::moment)]
        expires: Option<String>,
        /// A label for the agents that it enrols; may be repeated
        #[arg(short, long, value_name = "KEY=VALUE", value_parser = parse::label)]
        label: Vec<(String, String)>,
        /// Revoke each of its agents once it has been offline for this long, and then forget it
        #[arg(long, value_name = "DURATION", value_parser = parse::seconds)]
        ephemeral: Option<u64>,
        /// Let a host take the name of an offline agent that this token enrolled
        #[arg(long)]
        replace_offline: bool,
        #[command(flatten)]
        to: Destination,
    },
    /// List the tokens and their uses
    List,
    /// Stop a token from enrolling; `agents revoke --enrollment-token` revokes its agents
    Revoke {
        /// Its name, id or prefix, from `list`
        #[arg(value_name = "TOKEN")]
        id: String,
    },
}

pub async fn run(command: Command, api: &Api, out: Output) -> Result {
    let tokens = api.project(&["enrollment-tokens"]);
    match command {
        Command::Add { name, max_uses, expires, label, ephemeral, replace_offline, to } => {
            let (to, way_in) = (to.open()?, WayIn::find(api).await?);
            let body = json!({
                "name": name,
                "max_uses": max_uses,
                "expires_at": expires,
                "labels": BTreeMap::from_iter(label),
                "ephemeral_seconds": ephemeral,
                "replace_offline": replace_offline.then_some(true),
            });
            let minted = tokens.fields(body).post().await;
            let minted = minted.map_err(|it| it.needing("--ephemeral and --replace-offline"))?;
            let token = format!("LANYARD_ENROLLMENT_TOKEN={}", cell(&minted["token"]));
            to.put(&minted, &way_in.with([token]), out)?;
            way_in.warn(out);
            out.hint(&format!(
                "Minted {name} ({}). The token is shown only this once.",
                cell(&minted["id"])
            ));
            Ok(())
        }
        Command::List => {
            let columns = [
                ("NAME", "/name"),
                ("ID", "/id"),
                ("PREFIX", "/prefix"),
                ("STATUS", "/status"),
                ("USES", "/uses"),
                ("MAX", "/max_uses"),
                ("EXPIRES", "/expires_at"),
                ("LABELS", "/labels"),
                ("EPHEMERAL SECONDS", "/ephemeral_seconds"),
                ("REPLACES", "/replace_offline"),
            ];
            let if_empty = "No enrolment tokens. `lanyard enrollment-tokens add NAME` mints one.";
            out.table(tokens.list(None).await?, &columns, if_empty)
        }
        Command::Revoke { id } => {
            api.project(&["enrollment-tokens", &id]).delete().await?;
            let said = format!("Revoked {id}. The agents that it enrolled stay.");
            out.result(&json!({ "id": id, "status": "revoked" }), &[said])
        }
    }
}
