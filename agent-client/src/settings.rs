//! How the `LANYARD_*` and proxy variables become an agent.

use std::{ffi::OsString, fmt};

use lanyard_settings::Url;

use crate::{
    Agent, Builder, CredentialFile, Endpoint, Error,
    credentials::{Part, Parts, Source},
    variables::Variables,
};

const URL: &str = "LANYARD_URL";
const CA_FILE: &str = "LANYARD_CA_FILE";
const CA_CERT: &str = "LANYARD_CA_CERT";
const ALLOW_PLAINTEXT: &str = "LANYARD_ALLOW_PLAINTEXT";
const CREDENTIAL_FILE: &str = "LANYARD_CREDENTIAL_FILE";
const PARTS: [&str; 4] =
    ["LANYARD_TOKEN", "LANYARD_SECRET", "LANYARD_TOKEN_FILE", "LANYARD_SECRET_FILE"];

/// The variables that [`Agent::from_env`] reads, for a host that takes some
/// from flags or from a configuration file of its own.
///
/// | Variable | Meaning |
/// | --- | --- |
/// | `LANYARD_URL` | The hub's base URL. |
/// | `LANYARD_TOKEN`, `LANYARD_SECRET` | The credential. |
/// | `LANYARD_TOKEN_FILE`, `LANYARD_SECRET_FILE` | Files that hold them instead. |
/// | `LANYARD_CREDENTIAL_FILE` | A [`CredentialFile`] instead of those four. |
/// | `LANYARD_CA_FILE` | PEM certificates to trust beside the system's. |
/// | `LANYARD_CA_CERT` | The hub's own authority, trusted for that hub alone. |
/// | `LANYARD_ALLOW_PLAINTEXT` | `true` allows `http://` and `ws://` beyond loopback. |
/// | `HTTPS_PROXY`, `HTTP_PROXY`, `ALL_PROXY`, `NO_PROXY` | A CONNECT proxy. |
#[derive(Clone, Default)]
pub struct Settings(Variables);

impl Agent {
    /// Starts building an agent from `LANYARD_URL`, `LANYARD_TOKEN`, `LANYARD_SECRET` and the other
    /// [`Settings`]. The error names the one that is missing or damaged.
    pub fn from_env() -> Result<Builder, Error> {
        Settings::from_env().builder()
    }
}

impl Settings {
    /// No variables at all.
    pub fn new() -> Self {
        Self::default()
    }

    /// The process's own.
    pub fn from_env() -> Self {
        Self(Variables::from_env())
    }

    /// Sets one variable. An empty value counts as none.
    #[must_use]
    pub fn set(mut self, name: &str, value: impl Into<OsString>) -> Self {
        self.0.set(name, value);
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
        let source = match self.0.path(CREDENTIAL_FILE) {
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
        let mut all = self.0.clone();
        if let Some(path) = self.0.path(CREDENTIAL_FILE) {
            let saved = CredentialFile::new(path).read_or_empty()?;
            // A saved authority vouches only for the host that it was saved with.
            let is_elsewhere = self
                .get(URL)
                .zip(saved.get(URL))
                .is_some_and(|(given, own)| !Url::same_host(&given, own));
            for name in [URL, CA_FILE, ALLOW_PLAINTEXT]
                .into_iter()
                .chain((!is_elsewhere).then_some(CA_CERT))
            {
                if let (None, Some(value)) = (self.get(name), saved.get(name)) {
                    all.set(name, value);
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
        if let Some(ca_cert) = all.get(CA_CERT) {
            endpoint = endpoint.ca_cert(&ca_cert)?;
        }
        Ok(endpoint)
    }

    /// One variable, without the blanks and quotes around it.
    pub fn get(&self, name: &str) -> Option<String> {
        self.0.get(name)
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
        match (self.get(name), self.0.path(file)) {
            (Some(value), None) => Ok(Part::Value(value)),
            (None, Some(path)) => Ok(Part::File(path)),
            (Some(_), Some(_)) => {
                Err(Error::setting(name, format!("and {file} are both set; unset one")))
            }
            (None, None) => {
                let state = if self.0.contains(name) { "is empty" } else { "is not set" };
                let advice = "an agent needs both its token and its secret";
                Err(Error::setting(name, format!("{state}; {advice} (or set {file})")))
            }
        }
    }
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
