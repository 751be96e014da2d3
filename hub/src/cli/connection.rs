//! Which hub the CLI talks to, and with which credential.

use std::{
    net::IpAddr,
    path::{Path, PathBuf},
    time::Duration,
};

use lanyard_protocol::{ApiKey, CredentialKind};
use reqwest::Url;
use zeroize::Zeroizing;

use crate::{
    failure::{Failure, Result},
    local::{self, LocalHub},
    saved_login::SavedLogin,
    trust::Trust,
};

pub const HEADING: &str = "Global options";

#[derive(Clone, clap::Args)]
#[group(id = "connection")]
#[command(next_help_heading = HEADING)]
pub struct Options {
    /// The hub's base URL [default: the hub that is running on the data directory]
    #[arg(
        long = "url",
        env = "LANYARD_URL",
        global = true,
        hide_env_values = true,
        value_name = "URL"
    )]
    pub hub_url: Option<String>,
    /// A file with the API key, in place of LANYARD_API_KEY
    #[arg(long, env = "LANYARD_API_KEY_FILE", global = true, value_name = "FILE")]
    api_key_file: Option<PathBuf>,
    /// The project to work in [default: default]
    #[arg(short, long, env = "LANYARD_PROJECT", global = true, value_name = "SLUG")]
    pub project: Option<String>,
    /// PEM certificates to trust besides the system's
    #[arg(long, env = "LANYARD_CA_FILE", global = true, value_name = "FILE")]
    pub ca_file: Option<PathBuf>,
    /// Allow plain HTTP to another machine, which shows the API key to the network
    #[arg(long, env = "LANYARD_ALLOW_PLAINTEXT", global = true, value_parser = clap::builder::BoolishValueParser::new())]
    pub allow_plaintext: bool,
}

impl Options {
    /// These, completed with the options under which `login` was made.
    fn completed_by(&self, login: &SavedLogin) -> Self {
        let mut options = self.clone();
        options.ca_file = options.ca_file.or_else(|| login.ca_file.clone());
        options.allow_plaintext |= login.allow_plaintext;
        options
    }
}

/// A way to the hub. It is found anew after a failure, since a local hub can come back elsewhere.
pub struct Connection {
    pub http: reqwest::Client,
    pub base: Url,
    /// The base URL to give to agents.
    pub public_url: String,
    pub credential: Option<Zeroizing<String>>,
    pub is_saved_login: bool,
}

impl Connection {
    pub fn find(options: &Options, data_dir: Option<&Path>) -> Result<Self> {
        let given = options.hub_url.as_deref().map(base_url).transpose()?;
        let credential = given_credential(options)?;
        let saved = SavedLogin::find().filter(|_| credential.is_none());
        let saved = saved.and_then(|saved| Some((base_url(&saved.url).ok()?, saved)));
        // A login chooses the hub unless a URL or a data directory does.
        let usual_dir = data_dir == local::default_data_dir().as_deref();
        let given = given.or_else(|| Some(saved.as_ref().filter(|_| usual_dir)?.0.clone()));
        let local = data_dir
            .ok_or_else(|| {
                Failure::usage("set LANYARD_URL or LANYARD_DATA_DIR to say where the hub is")
            })
            .and_then(|dir| Ok((dir, LocalHub::find(dir)?)));
        let (dir, hub) = match (given, local) {
            (Some(url), Ok((dir, hub))) if credential.is_none() && is_known_as(&hub, &url) => {
                (dir, hub)
            }
            (Some(url), _) => {
                let Some((_, saved)) = saved.filter(|(own, _)| *own == url) else {
                    return Self::remote(options, url, credential);
                };
                let remote =
                    Self::remote(&options.completed_by(&saved), url, Some(saved.token.into()));
                return Ok(Self { is_saved_login: true, ..remote? });
            }
            (None, local) => local?,
        };
        let saved = saved.filter(|(url, _)| is_known_as(&hub, url));
        let is_saved_login = saved.is_some();
        let credential = match credential.or(saved.map(|(_, saved)| saved.token.into())) {
            None => admin_key(dir)?,
            given => given,
        };
        let trust = hub.tls_cert.as_deref().map_or(Trust::Nobody, Trust::Exactly);
        let http = client(trust, false)?;
        Ok(Self {
            http,
            base: base_url(&hub.url)?,
            public_url: hub.public_url.unwrap_or(hub.url),
            credential,
            is_saved_login,
        })
    }

    fn remote(options: &Options, base: Url, credential: Option<Zeroizing<String>>) -> Result<Self> {
        let trust = match base.scheme() {
            "https" => Trust::Authorities(options.ca_file.as_deref()),
            _ if is_loopback(&base) || options.allow_plaintext => Trust::Nobody,
            _ => {
                return Err(Failure::usage(format!(
                    "{base} would carry the credential unencrypted; use https://, or pass --allow-plaintext"
                )));
            }
        };
        let http = client(trust, !is_loopback(&base))?;
        let public_url = base.as_str().trim_end_matches('/').into();
        Ok(Self { http, public_url, base, credential, is_saved_login: false })
    }
}

fn client(trust: Trust<'_>, through_proxy: bool) -> Result<reqwest::Client> {
    let builder = reqwest::Client::builder()
        .tls_backend_preconfigured(trust.config()?)
        .user_agent(concat!("lanyard/", env!("CARGO_PKG_VERSION")))
        .redirect(reqwest::redirect::Policy::none())
        .connect_timeout(Duration::from_secs(10));
    let builder = if through_proxy { builder } else { builder.no_proxy() };
    builder.build().map_err(|error| Failure::new(format!("cannot set up HTTP: {error}")))
}

/// Takes the forms that agents take, so that one `LANYARD_URL` serves both.
fn base_url(text: &str) -> Result<Url> {
    let wrong = |why: &str| Failure::usage(format!("the hub's URL (--url, LANYARD_URL) {why}"));
    let (scheme, rest) = unquote(text).split_once("://").unwrap_or_default();
    let scheme = match scheme.to_lowercase().as_str() {
        "http" | "ws" => "http",
        "https" | "wss" => "https",
        _ => return Err(wrong("must start with http:// or https://")),
    };
    let url = Url::parse(&format!("{scheme}://{}", rest.trim_end_matches('/')));
    let url = url.map_err(|error| wrong(&format!("is not valid: {error}")))?;
    if !url.username().is_empty()
        || url.password().is_some()
        || url.query().or(url.fragment()).is_some()
    {
        return Err(wrong("must have no user, password, query or fragment"));
    }
    Ok(url)
}

pub fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.to_canonical().is_loopback())
}

/// If so, requests go to where the hub listens, and not to `url`.
fn is_known_as(hub: &LocalHub, url: &Url) -> bool {
    let by_name = hub.url.replace("//127.0.0.1:", "//localhost:");
    let names = [Some(&hub.url), Some(&by_name), hub.public_url.as_ref()];
    names.into_iter().flatten().any(|name| base_url(name).is_ok_and(|name| name == *url))
}

fn given_credential(options: &Options) -> Result<Option<Zeroizing<String>>> {
    if let Some(path) = &options.api_key_file {
        return key_file(path).map(Some);
    }
    let variable = std::env::var_os("LANYARD_API_KEY").filter(|text| !text.is_empty());
    variable.map(|text| credential(&text.to_string_lossy(), "LANYARD_API_KEY")).transpose()
}

/// On a shared database only the first node has one.
fn admin_key(dir: &Path) -> Result<Option<Zeroizing<String>>> {
    let path = dir.join(local::ADMIN_KEY);
    path.exists().then(|| key_file(&path)).transpose()
}

fn key_file(path: &Path) -> Result<Zeroizing<String>> {
    credential(&read_key_file(path)?, &path.display().to_string())
}

pub fn read_key_file(path: &Path) -> Result<Zeroizing<String>> {
    let bytes = Zeroizing::new(std::fs::read(path).map_err(|e| Failure::file("read", path, e))?);
    // Keys are ASCII, so this drops byte-order marks and the zeros of UTF-16.
    let ascii = bytes.iter().filter(|byte| (1..0x80).contains(*byte)).map(|byte| char::from(*byte));
    Ok(Zeroizing::new(ascii.collect()))
}

/// An API key, or the JWT of a login. Damage is named here, before anything is sent.
fn credential(text: &str, source: &str) -> Result<Zeroizing<String>> {
    let text = unquote(text);
    let is_jwt = CredentialKind::of(text).is_none()
        && text.split('.').count() == 3
        && text.bytes().all(|byte| byte.is_ascii_graphic());
    match text.parse::<ApiKey>() {
        Err(error) if !is_jwt => Err(Failure::new(format!("{source} {error}"))),
        _ => Ok(Zeroizing::new(text.to_owned())),
    }
}

fn unquote(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '"' | '\'' | '\u{feff}'))
}
