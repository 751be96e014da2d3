//! An agent's credential, and where it comes from.

mod file;
mod parts;
mod source;

pub(crate) use file::PENDING_KEY;
pub use file::{CredentialFile, variable_in};
use lanyard_protocol::{AgentSecret, AgentToken, CredentialKind, kind::Kind};
pub use parts::TokenFiles;
pub(crate) use parts::{Part, Parts};
pub(crate) use source::Source;

use crate::{BoxError, Error, text};

/// A token and its secret, both well-formed. `Debug` shows neither.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Credential {
    pub(crate) token: AgentToken,
    pub(crate) secret: AgentSecret,
}

impl Credential {
    /// Checks both, ignoring blanks, line ends and quotes around them.
    pub fn new(token: &str, secret: &str) -> Result<Self, Error> {
        Self::named(("LANYARD_TOKEN", token), ("LANYARD_SECRET", secret))
    }

    /// Each argument is the name of a setting, for errors, and its value.
    fn named(token: (&str, &str), secret: (&str, &str)) -> Result<Self, Error> {
        let kind = |value| CredentialKind::of(text::unwrap(value));
        if kind(token.1) == Some(CredentialKind::AgentSecret)
            && kind(secret.1) == Some(CredentialKind::AgentToken)
        {
            let problem = "are swapped: the token starts with lya_ and the secret with lys_";
            return Err(Error::setting(format!("{} and {}", token.0, secret.0), problem));
        }
        Ok(Self { secret: parse(secret.0, secret.1)?, token: parse(token.0, token.1)? })
    }

    /// The token's public part, as the hub lists it.
    pub fn id(&self) -> &str {
        self.token.public_id()
    }

    /// The token, for a provider to save. Keep it out of logs.
    pub fn expose_token(&self) -> &str {
        self.token.expose()
    }

    /// The secret, for a provider to save. Keep it out of logs.
    pub fn expose_secret(&self) -> &str {
        self.secret.expose()
    }
}

pub(crate) fn parse<K: Kind>(
    setting: &str,
    value: &str,
) -> Result<lanyard_protocol::Credential<K>, Error> {
    text::unwrap(value).parse().map_err(|problem| Error::setting(setting, problem))
}

/// What a [`CredentialProvider`] keeps: one credential, and two in the middle of a rotation.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Credentials {
    /// Tried first.
    pub current: Credential,
    /// The one before, kept until the hub has welcomed `current`.
    pub fallback: Option<Credential>,
}

impl Credentials {
    /// As they were saved.
    pub fn new(current: Credential, fallback: Option<Credential>) -> Self {
        Self { current, fallback }
    }
}

impl From<Credential> for Credentials {
    fn from(current: Credential) -> Self {
        Self::new(current, None)
    }
}

/// Where an agent gets its credential, on every dial.
///
/// Both methods may block: they run on a thread of their own, and are given up on after 30 seconds.
///
/// ```
/// use lanyard_agent::{BoxError, Credential, CredentialProvider, Credentials};
///
/// struct Vault;
/// # fn fetch(_: &str) -> std::io::Result<String> { Ok(String::new()) }
///
/// impl CredentialProvider for Vault {
///     fn load(&self) -> Result<Credentials, BoxError> {
///         Ok(Credential::new(&fetch("token")?, &fetch("secret")?)?.into())
///     }
/// }
/// ```
pub trait CredentialProvider: Send + Sync + 'static {
    /// An error at the start stops the start. Later, the agent dials with what it last loaded.
    fn load(&self) -> Result<Credentials, BoxError>;

    /// Replaces what `load` returns, all or nothing, and returns once that would survive a power
    /// cut. An error declines the rotation, and its text is shown to the operator.
    fn save(&self, credentials: &Credentials) -> Result<(), BoxError> {
        let _ = credentials;
        Err("this agent has nowhere to save a credential; give it a credential file".into())
    }

    /// The credential, if it can never change. That spares each dial a thread.
    #[doc(hidden)]
    fn fixed(&self) -> Option<&Credential> {
        None
    }
}

impl CredentialProvider for Credential {
    fn load(&self) -> Result<Credentials, BoxError> {
        Ok(self.clone().into())
    }

    fn fixed(&self) -> Option<&Credential> {
        Some(self)
    }
}
