//! A token and its secret, checked for their form.

use lanyard_protocol::{AgentSecret, AgentToken, CredentialKind, kind::Kind};

use crate::{Error, text};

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
    pub(super) fn named(token: (&str, &str), secret: (&str, &str)) -> Result<Self, Error> {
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
