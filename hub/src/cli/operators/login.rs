//! `lanyard login`, `logout` and `whoami`

use serde_json::{Value, json};

use super::prompt;
use crate::{
    api::Api,
    failure::{Failure, Result},
    output::Output,
    saved_login::SavedLogin,
    secret::Destination,
    table::{self, cell},
};

#[derive(clap::Args)]
#[group(id = "login")]
pub struct Options {
    /// The password, and then any second factor's code, is asked for or read from standard input
    email: String,
    /// Print the token, for LANYARD_API_KEY, instead of saving it
    #[arg(long)]
    print: bool,
    #[command(flatten)]
    to: Destination,
}

pub async fn log_in(Options { email, print, to }: Options, api: &Api, out: Output) -> Result {
    let (print, to) = (print || to.is_given(), to.open()?);
    let mut body = json!({ "email": email, "password": prompt::secret("Password")? });
    let request = api.hub(&["v1", "login"]);
    let mut login = match request.clone().body(&body).post().await {
        Err(failure) if failure.code() == Some("code_required") => {
            body["code"] = prompt::code()?.into();
            request.body(&body).post().await?
        }
        outcome => outcome?,
    };
    if print {
        return to.put(&login, &[cell(&login["token"])], out);
    }
    let (url, until) = (api.public_url()?, cell(&login["expires_at"]));
    let token = cell(&login["token"].take());
    let path = SavedLogin::new(url.clone(), token, until.clone(), api.options()).save()?;
    out.result(&login, &[format!("Logged in to {url} as {email} until {until}.")])?;
    out.hint(&format!("The login is kept in {}.", path.display()));
    Ok(())
}

pub async fn log_out(api: &Api, out: Output) -> Result {
    let uses_saved = api.uses_saved_login()?;
    match api.hub(&["v1", "logout"]).post().await {
        Err(failure) if uses_saved && failure.code() == Some("invalid_credential") => {}
        Err(failure) if failure.code() == Some("permission_denied") => {
            return Err(Failure::new("you are not logged in; commands are using an API key"));
        }
        // Or a hub that is gone for good would stay the one that every command goes to.
        Err(failure) if uses_saved => {
            SavedLogin::forget()?;
            return Err(failure.about("the login is forgotten here, but its session goes on"));
        }
        outcome => drop(outcome?),
    }
    if uses_saved {
        SavedLogin::forget()?;
    }
    out.result(&json!({ "status": "ended" }), &["Logged out.".into()])
}

pub async fn whoami(api: &Api, out: Output) -> Result {
    let me = api.hub(&["v1", "me"]).get().await?;
    let who = match (&me["user"], &me["api_key"]) {
        (Value::Null, key) => format!("The API key {} ({})", cell(&key["name"]), cell(&key["id"])),
        (user, _) => format!("{} ({})", cell(&user["email"]), cell(&user["id"])),
    };
    let mut grants = me["projects"].as_array().cloned().unwrap_or_default();
    if me["hub"].is_object() {
        grants = vec![
            json!({ "slug": "(all)", "role": me["hub"]["role"], "scopes": me["hub"]["scopes"] }),
        ];
    }
    let mut lines = vec![format!("{who} at {}", api.public_url()?)];
    lines.extend(table::rows(
        &grants,
        &[("PROJECT", "/slug"), ("ROLE", "/role"), ("SCOPES", "/scopes")],
    ));
    out.result(&me, &lines)?;
    let withheld = &me["awaiting_second_factor"];
    if withheld.is_object() {
        let place = match withheld["everything"] == true {
            true => "on this hub".into(),
            false => format!("in {}", cell(&withheld["projects"])),
        };
        out.hint(&format!("You need a second factor {place}: `lanyard account second-factor on`."));
    }
    Ok(())
}
