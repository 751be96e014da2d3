//! What an agent asks of the place that keeps its credential.

use super::Credential;
use crate::BoxError;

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
