//! Asking for secrets, which have no flags because every user of a machine can read a command line.

use std::io::{self, IsTerminal};

use lanyard_protocol::CredentialKind;

use crate::failure::{Failure, Result};

/// A credential is longer, even with its end cut off.
const LONGEST_NAME: usize = 64;

/// One that is given in place of an id would go on into a URL, and into the error about it.
pub fn refuse_credential_arguments() -> Result {
    let mut arguments = std::env::args_os().filter_map(|argument| argument.into_string().ok());
    let found = arguments.find_map(|argument| {
        let value = argument.rsplit('=').next().filter(|value| value.len() > LONGEST_NAME)?;
        Some(match (CredentialKind::of(value)?, value.get(..20)?) {
            (CredentialKind::AgentSecret, _) => "its agent's name or id".into(),
            (_, prefix) => format!("an id, or its prefix {prefix}"),
        })
    });
    found.map_or(Ok(()), |instead| {
        Err(Failure::usage(format!(
            "no argument takes a credential; to log in with one set LANYARD_API_KEY, and to name \
             one give {instead}"
        )))
    })
}

/// Typed without echo, or else the next line of standard input.
pub fn secret(what: &str) -> Result<String> {
    let answer = if io::stdin().is_terminal() {
        rpassword::prompt_password(format!("{what}: "))
    } else {
        io::stdin().lines().next().unwrap_or_else(|| Err(io::Error::other("the input has ended")))
    };
    let answer =
        answer.map_err(|error| Failure::usage(format!("{what}: cannot read it: {error}")))?;
    Ok(answer.trim_start_matches('\u{feff}').to_owned())
}

/// Somebody who types it unseen types it twice.
pub fn new_password() -> Result<String> {
    let password = secret("New password")?;
    if io::stdin().is_terminal() && secret("The same again")? != password {
        return Err(Failure::new("the two passwords differ; nothing was changed"));
    }
    Ok(password)
}

/// For a person who has a second factor.
pub fn code() -> Result<String> {
    secret("Code from your app, or a recovery code")
}

/// From a whole link, or the token alone.
pub fn link_token() -> Result<String> {
    let link = secret("Link")?;
    Ok(link.rsplit("token=").next().unwrap_or_default().trim().to_owned())
}
