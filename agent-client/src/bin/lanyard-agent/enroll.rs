//! `lanyard-agent enroll`.

use std::path::Path;

use lanyard_agent::{
    CredentialFile, CredentialProvider, Enrollment,
    internal::{host_name, printable, read_file, variable_in},
};

use crate::{
    args::{Args, variable},
    exit::Exit,
    log::say,
};

const TOKEN: &str = "LANYARD_ENROLLMENT_TOKEN";
const URL: &str = "LANYARD_URL";

pub async fn enroll(args: &Args) -> Result<(), Exit> {
    let path = args.credential_file();
    let path = path.ok_or_else(|| Exit::settings("HOME is not set; give --credential-file"))?;
    let file = CredentialFile::new(path);
    let place = printable(&file.path().to_string_lossy());
    let already = format!("Already enrolled. The credential is in {place}.");
    // Such a machine needs no token, and its token file is often gone.
    if file.load().is_ok() {
        say(&already);
        return Ok(());
    }

    // The token alone, or the lines that `lanyard enrollment-tokens add` prints.
    let (place_of_token, given) = given_token(args)?;
    let token = match variable_in(&given, TOKEN) {
        Some(token) => token,
        None if given.trim().is_empty() || given.contains('=') => {
            return Err(Exit::settings(format!("{place_of_token} holds no {TOKEN} (lye_…)")));
        }
        None => &given,
    };
    let mut settings = args.settings.clone().set("LANYARD_CREDENTIAL_FILE", file.path());
    if let (None, Some(url)) = (settings.get(URL), variable_in(&given, URL)) {
        settings = settings.set(URL, url);
    }
    let hub = settings.endpoint()?;
    let name = args.name.clone().or_else(host_name);
    let name = name.ok_or_else(|| Exit::settings("this machine has no host name; give --name"))?;
    say(&match lanyard_agent::enroll(&hub, token, &name, &file).await? {
        Enrollment::Enrolled { id, name, .. } => {
            format!("Enrolled as {name} ({id}). The credential is in {place}.")
        }
        _ => already,
    });
    Ok(())
}

/// Where it was given, and what.
fn given_token(args: &Args) -> Result<(String, String), Exit> {
    let from_file = |path: &Path| {
        Ok((printable(&path.to_string_lossy()), read_file(path).map_err(Exit::settings)?))
    };
    match (&args.token, &args.token_file) {
        (Some(_), Some(_)) => Err(Exit::settings("give --token or --token-file, not both")),
        (Some(token), None) => Ok(("--token".into(), token.clone())),
        (None, Some(path)) => from_file(path),
        (None, None) => match (variable(TOKEN), variable("LANYARD_ENROLLMENT_TOKEN_FILE")) {
            (Some(token), _) => Ok(("the environment".into(), token.to_string_lossy().into())),
            (None, Some(path)) => from_file(&path),
            (None, None) => Err(Exit::settings(format!(
                "give an enrolment token with --token, --token-file or {TOKEN}"
            ))),
        },
    }
}
