//! The `LANYARD_*` and proxy variables, and how they become an agent.

use std::{collections::BTreeMap, ffi::OsString, fmt, path::PathBuf};

use crate::{
    Builder, CredentialFile, Endpoint, Error,
    credentials::{Part, Parts, Source},
    text,
};

const URL: &str = "LANYARD_URL";
const CA_FILE: &str = "LANYARD_CA_FILE";
const ALLOW_PLAINTEXT: &str = "LANYARD_ALLOW_PLAINTEXT";
const CREDENTIAL_FILE: &str = "LANYARD_CREDENTIAL_FILE";
const PARTS: [&str; 4] =
    ["LANYARD_TOKEN", "LANYARD_SECRET", "LANYARD_TOKEN_FILE", "LANYARD_SECRET_FILE"];

/// The variables that [`Agent::from_env`](crate::Agent::from_env) reads, for a host that takes some
/// from flags or from a configuration file of its own.
///
/// | Variable | Meaning |
/// | --- | --- |
/// | `LANYARD_URL` | The hub's base URL. |
/// | `LANYARD_TOKEN`, `LANYARD_SECRET` | The credential. |
/// | `LANYARD_TOKEN_FILE`, `LANYARD_SECRET_FILE` | Files that hold them instead. |
/// | `LANYARD_CREDENTIAL_FILE` | A [`CredentialFile`] instead of those four. |
/// | `LANYARD_CA_FILE` | PEM certificates to trust beside the system's. |
/// | `LANYARD_ALLOW_PLAINTEXT` | `true` allows `http://` and `ws://` beyond loopback. |
/// | `HTTPS_PROXY`, `HTTP_PROXY`, `ALL_PROXY`, `NO_PROXY` | A CONNECT proxy. |
#[derive(Clone, Default)]
pub struct Settings(BTreeMap<String, OsString>);

impl Settings {
    /// No variables at all.
    pub fn new() -> Self {
        Self::default()
    }

    /// The process's own.
    pub fn from_env() -> Self {
        let ours = |name: &str| {
            name.starts_with("LANYARD_") || name.to_ascii_uppercase().ends_with("_PROXY")
        };
        let variables = std::env::vars_os().filter_map(|(name, value)| {
            Some((name.into_string().ok().filter(|name| ours(name))?, value))
        });
        Self(variables.collect())
    }

    /// Sets one variable. An empty value counts as none.
    #[must_use]
    pub fn set(mut self, name: &str, value: impl Into<OsString>) -> Self {
        self.0.insert(name.to_owned(), value.into());
        self
    }

    /// Whether any variable says where the credential is.
    pub fn has_credential(&self) -> bool {
        PARTS.iter().chain([&CREDENTIAL_FILE]).any(|name| self.get(name).is_some())
    }

    /// An agent with these settings. The error names the one that is missing or damaged.
    pub fn builder(&self) -> Result<Builder, Error> {
        let source = self.source()?;
        Ok(Builder::new(self.endpoint()?, source))
    }

    /// Whether the credential alone is there and well-formed.
    pub fn check_credential(&self) -> Result<(), Error> {
        self.source().map(drop)
    }

    fn source(&self) -> Result<Source, Error> {
        let source = match self.path(CREDENTIAL_FILE) {
            Some(path) => {
                if let Some(other) = PARTS.iter().find(|name| self.get(name).is_some()) {
                    let problem = format!("and {other} are both set; unset one");
                    return Err(Error::setting(CREDENTIAL_FILE, problem));
                }
                Source::new(CredentialFile::new(path))
            }
            None => self.parts()?.into_source()?,
        };
        source.check().map(|()| source)
    }

    /// The way to the hub. What the variables leave open is taken from the credential file, where
    /// enrolment records it.
    pub fn endpoint(&self) -> Result<Endpoint, Error> {
        let mut all = self.clone();
        if let Some(path) = self.path(CREDENTIAL_FILE) {
            let saved = CredentialFile::new(path).read_or_empty()?;
            for name in [URL, CA_FILE, ALLOW_PLAINTEXT] {
                if let (None, Some(value)) = (self.get(name), saved.get(name)) {
                    all = all.set(name, value);
                }
            }
        }
        let url = all.get(URL).ok_or_else(|| {
            Error::setting(URL, "is not set; give the hub's URL, such as https://hub.example.com")
        })?;
        let mut endpoint =
            Endpoint::with_proxy_from(&url, &all)?.allow_plaintext(all.switch(ALLOW_PLAINTEXT)?);
        if let Some(path) = all.path(CA_FILE) {
            endpoint = endpoint.ca_file(path)?;
        }
        Ok(endpoint)
    }

    /// One variable, without the blanks and quotes around it.
    pub fn get(&self, name: &str) -> Option<String> {
        let value = self.0.get(name)?.to_string_lossy();
        Some(text::unwrap(&value).to_owned()).filter(|value| !value.is_empty())
    }

    fn path(&self, name: &str) -> Option<PathBuf> {
        let raw = self.0.get(name)?;
        if raw.to_str().is_some() { self.get(name).map(Into::into) } else { Some(raw.into()) }
    }

    fn switch(&self, name: &str) -> Result<bool, Error> {
        match self.get(name).map(|value| value.to_ascii_lowercase()).as_deref() {
            Some("1" | "true" | "yes" | "on") => Ok(true),
            Some("0" | "false" | "no" | "off") | None => Ok(false),
            Some(_) => Err(Error::setting(name, "must be true or false")),
        }
    }

    fn parts(&self) -> Result<Parts, Error> {
        let [token, secret, token_file, secret_file] = PARTS;
        if !self.has_credential() {
            return Err(Error::setting(
                format!("{token} and {secret}"),
                format!(
                    "are not set; set them to what `lanyard agents add` printed, or set {CREDENTIAL_FILE}"
                ),
            ));
        }
        let secret = self.part(secret, secret_file)?;
        Ok(Parts { token: self.part(token, token_file)?, secret })
    }

    fn part(&self, name: &'static str, file: &str) -> Result<Part, Error> {
        match (self.get(name), self.path(file)) {
            (Some(value), None) => Ok(Part::Value(value)),
            (None, Some(path)) => Ok(Part::File(path)),
            (Some(_), Some(_)) => {
                Err(Error::setting(name, format!("and {file} are both set; unset one")))
            }
            (None, None) => {
                let state = if self.0.contains_key(name) { "is empty" } else { "is not set" };
                let advice = "an agent needs both its token and its secret";
                Err(Error::setting(name, format!("{state}; {advice} (or set {file})")))
            }
        }
    }
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.0.keys()).finish()
    }
}
