//! `lanyard account second-factor`, and requiring one of others.

use std::io::{self, IsTerminal};

use serde_json::{Value, json};

use super::{prompt, qr_code};
use crate::{
    api::{Api, Request},
    failure::{Failure, Result},
    output::{self, Output},
    secret::{Destination, Outlet},
    table::cell,
};

#[derive(clap::Subcommand)]
#[command(
    after_help = "The password and codes are asked for, or read from standard input, one a line."
)]
pub enum Command {
    /// Show whether it is on, and how many recovery codes are left
    Status,
    /// Set it up, or move it to another device; prints new recovery codes
    On(Destination),
    /// Turn it off
    Off,
    /// Print new recovery codes, which replace the old ones
    RecoveryCodes(Destination),
}

#[derive(clap::Args)]
pub struct Requirement {
    /// Lift the requirement instead
    #[arg(long)]
    off: bool,
}

impl Requirement {
    /// `route` is the hub's or a project's, which `place` names.
    pub async fn set(self, route: Request<'_>, place: &str, out: Output) -> Result {
        let change = route.fields(json!({ "require_second_factor": !self.off }));
        let changed = change.patch().await.map_err(|failure| failure.needing("a second factor"))?;
        let verb = if self.off { "does not require" } else { "now requires" };
        out.result(&changed, &[format!("{place} {verb} a second factor.")])
    }
}

pub async fn run(command: Command, api: &Api, out: Output) -> Result {
    let own = api.hub(&["v1", "me", "second-factor"]);
    let action = |name| api.hub(&["v1", "me", "second-factor", name]);
    let state = own.get().await?;
    let is_on = state["enabled"] == true;
    let proof = || -> Result<Value> {
        let password = prompt::secret("Password")?;
        Ok(json!({ "password": password, "code": is_on.then(prompt::code).transpose()? }))
    };
    match command {
        Command::Status => out.details(&state),
        Command::On(to) => {
            let to = to.open()?;
            show_secret(&own.fields(proof()?).post().await?);
            let codes = confirm(action("confirm"), out).await?;
            out.hint("The second factor is on, and your other sessions have ended.");
            print_recovery_codes(to, &codes, out)
        }
        _ if !is_on => Err(Failure::new(
            "you have no second factor; `lanyard account second-factor on` sets one up",
        )),
        Command::Off => {
            action("disable").fields(proof()?).post().await?;
            out.result(&json!({ "status": "done" }), &["The second factor is off.".into()])
        }
        Command::RecoveryCodes(to) => {
            let to = to.open()?;
            print_recovery_codes(to, &action("recovery-codes").fields(proof()?).post().await?, out)
        }
    }
}

/// On standard error, which leaves standard output to the recovery codes.
fn show_secret(offer: &Value) {
    if io::stderr().is_terminal() {
        output::note("Scan this with an authenticator app, or type the key into it.");
        output::write_aside(qr_code::draw(&texts(&offer["qr_code"])).as_bytes());
    }
    output::note(&format!("Key: {}", cell(&offer["secret"])));
}

/// Somebody who mistypes is asked again, and need not scan another secret.
async fn confirm(route: Request<'_>, out: Output) -> Result<Value> {
    loop {
        let code = prompt::secret("The code that the app shows now")?;
        match route.clone().fields(json!({ "code": code })).post().await {
            Err(wrong) if wrong.code() == Some("permission_denied") && output::is_interactive() => {
                out.failure(&wrong);
            }
            outcome => return outcome,
        }
    }
}

fn print_recovery_codes(to: Outlet, answer: &Value, out: Output) -> Result {
    out.hint(
        "Keep these recovery codes away from the device. Each works once, in place of a code.",
    );
    let codes = texts(&answer["recovery_codes"]).into_iter().map(String::from);
    to.put(answer, &Vec::from_iter(codes), out)
}

fn texts(list: &Value) -> Vec<&str> {
    list.as_array().into_iter().flatten().filter_map(Value::as_str).collect()
}
