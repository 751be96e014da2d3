//! A token and a secret that are given separately.

use std::path::PathBuf;

use super::{Credential, CredentialProvider, Credentials, Source};
use crate::{BoxError, Error, text, text_file};

/// A file for the token and one for the secret, such as a container's mounted secrets. They are
/// read on every dial and never written, so this agent declines live rotation.
pub struct TokenFiles(Parts);

impl TokenFiles {
    /// Nothing is read yet.
    pub fn new(token: impl Into<PathBuf>, secret: impl Into<PathBuf>) -> Self {
        Self(Parts { token: Part::File(token.into()), secret: Part::File(secret.into()) })
    }
}

impl CredentialProvider for TokenFiles {
    fn load(&self) -> Result<Credentials, BoxError> {
        Ok(self.0.read()?.into())
    }
}

impl std::fmt::Debug for TokenFiles {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("TokenFiles").finish_non_exhaustive()
    }
}

pub(crate) struct Parts {
    pub(crate) token: Part,
    pub(crate) secret: Part,
}

pub(crate) enum Part {
    Value(String),
    File(PathBuf),
}

impl Parts {
    pub(crate) fn into_source(self) -> Result<Source, Error> {
        Ok(match (&self.token, &self.secret) {
            (Part::Value(_), Part::Value(_)) => Source::new(self.read()?),
            _ => Source::new(TokenFiles(self)),
        })
    }

    fn read(&self) -> Result<Credential, Error> {
        let secret = self.secret.read("LANYARD_SECRET")?;
        let token = self.token.read("LANYARD_TOKEN")?;
        Credential::named((&token.0, &token.1), (&secret.0, &secret.1))
    }
}

impl Part {
    /// What to call this part in an error, and its value.
    fn read(&self, variable: &str) -> Result<(String, String), Error> {
        match self {
            Self::Value(value) => Ok((variable.to_owned(), value.clone())),
            Self::File(path) => {
                let setting = format!("{variable}_FILE");
                let value = text_file::read_file(path)
                    .map_err(|error| Error::setting(&setting, format!("is unusable: {error}")))?;
                Ok((format!("{setting} ({})", text::path(path)), value))
            }
        }
    }
}
