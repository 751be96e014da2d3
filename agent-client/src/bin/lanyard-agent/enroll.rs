//! `lanyard-agent enroll`.

use std::{path::Path, time::Duration};

use lanyard_agent::{
    CredentialFile, CredentialProvider, Enrollment, Failure, Settings,
    internal::{enroll_afresh, host_name, is_credential_refused, read_file},
};
use lanyard_settings::{Url, env_file::variable_in, text};

use crate::{
    args::{Args, variable},
    exit::Exit,
    log::{complain, say},
};

const TOKEN: &str = "LANYARD_ENROLLMENT_TOKEN";
const URL: &str = "LANYARD_URL";
const CA_CERT: &str = "LANYARD_CA_CERT";
const AFRESH: &str = "run `lanyard-agent enroll --force` with an enrolment token";
/// An enrolled machine has to boot during an outage, too.
const CHECK_TIMEOUT: Duration = Duration::from_secs(5);

pub async fn enroll(args: &Args) -> Result<(), Exit> {
    let path = args.credential_file();
    let path = path.ok_or_else(|| Exit::settings("HOME is not set; give --credential-file"))?;
    let file = CredentialFile::new(path);
    let place = text::path(file.path());
    let already = format!("Already enrolled. The credential is in {place}.");
    // Such a machine needs no token, and its token file is often gone.
    if !args.force && file.load().is_ok() {
        let settings = args.settings_for(file.path());
        match check(&settings).await {
            // Still exit code 0: systemd would restart a unit for ever whose `ExecStartPre` fails,
            // and it is `run` whose code says to give up.
            Ok(Some(failure)) if is_credential_refused(&failure) => complain(&format!(
                "the credential in {place} no longer works: {}. To enrol this machine as a new agent, {AFRESH}.",
                failure.message
            )),
            Ok(None) => say(&already),
            Ok(Some(Failure { message: why, .. })) | Err(why) => {
                say(&already);
                complain(&format!("the hub has not confirmed that credential: {why}"));
            }
        }
        remark_on_another_hub(args, &settings);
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
    let mut settings = args.settings_for(file.path());
    if let Some(url) = variable_in(&given, URL) {
        let chosen = settings.get(URL).unwrap_or_else(|| url.into());
        let ca_cert = variable_in(&given, CA_CERT).filter(|_| Url::same_host(&chosen, url));
        if let (None, Some(ca_cert)) = (settings.get(CA_CERT), ca_cert) {
            settings = settings.set(CA_CERT, ca_cert);
        }
        settings = settings.set(URL, chosen);
    }
    let hub = settings.endpoint()?;
    let name = args.name.clone().or_else(host_name);
    let name = name.ok_or_else(|| Exit::settings("this machine has no host name; give --name"))?;
    let enrollment = match args.force {
        true => enroll_afresh(&hub, token, &name, &file).await?,
        false => lanyard_agent::enroll(&hub, token, &name, &file).await?,
    };
    say(&match enrollment {
        Enrollment::Enrolled { id, name, .. } => {
            format!("Enrolled as {name} ({id}). The credential is in {place}.")
        }
        _ => already,
    });
    Ok(())
}

/// What kept the saved credential from getting in, if anything did.
async fn check(settings: &Settings) -> Result<Option<Failure>, String> {
    let diagnosis = async { settings.builder()?.diagnose().await };
    match tokio::time::timeout(CHECK_TIMEOUT, diagnosis).await {
        Ok(diagnosis) => diagnosis.map(|it| it.failure).map_err(|error| error.to_string()),
        Err(_) => Err(format!("it gave no answer in {CHECK_TIMEOUT:?}")),
    }
}

fn remark_on_another_hub(args: &Args, settings: &Settings) {
    let offered = given_token(args).ok();
    let offered = offered.and_then(|(_, given)| Url::of_hub(variable_in(&given, URL)?).ok());
    if let (Some(offered), Ok(own)) = (offered, settings.endpoint())
        && offered.to_string() != own.to_string()
    {
        complain(&format!(
            "this machine's hub is {own}, and the token is from {offered}. To move it there, {AFRESH}."
        ));
    }
}

/// Where it was given, and what.
fn given_token(args: &Args) -> Result<(String, String), Exit> {
    let from_file = |path: &Path| Ok((text::path(path), read_file(path).map_err(Exit::settings)?));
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
