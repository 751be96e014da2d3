//! The four credentials, as types that are valid once they exist and cannot be printed.
//!
//! ```text
//! lya_ | id: 16 hex | _ | random: 64 hex | CRC-32 of all before it: 8 hex   (also lyk_, lye_)
//! lys_ |                  random: 64 hex | CRC-32 of all before it: 8 hex
//! ```

use std::{fmt, marker::PhantomData, str::FromStr};

use zeroize::Zeroizing;

/// Opens an agent's socket; worthless without its [`AgentSecret`].
pub type AgentToken = Credential<kind::AgentToken>;
/// The key material that signs an agent's frames.
pub type AgentSecret = Credential<kind::AgentSecret>;
/// An operator's key to the HTTP API.
pub type ApiKey = Credential<kind::ApiKey>;
/// Buys an agent a credential of its own.
pub type EnrollmentToken = Credential<kind::EnrollmentToken>;

/// How many random bytes make one credential.
pub const ENTROPY_BYTES: usize = 40;
/// The bytes that one credential is made from: 32 secret ones, then 8 for the public id.
pub type Entropy = [u8; ENTROPY_BYTES];

const PREFIX_LEN: usize = 4;
const ID_LEN: usize = 16;
const RANDOM_LEN: usize = 64;
const CHECKSUM_LEN: usize = 8;

/// A well-formed credential of kind `K`. Only [`expose`](Self::expose) yields its text.
pub struct Credential<K> {
    text: Zeroizing<String>,
    kind: PhantomData<K>,
}

impl<K: kind::Kind> Credential<K> {
    /// Makes a credential from bytes of a cryptographic random number generator.
    pub fn from_entropy(entropy: &Entropy) -> Self {
        let (random, id) = entropy.split_at(RANDOM_LEN / 2);
        let mut text = Zeroizing::new(String::with_capacity(K::KIND.len()));
        text.push_str(K::KIND.prefix());
        if K::KIND.has_id() {
            text.push_str(&hex::encode(id));
            text.push('_');
        }
        text.push_str(&Zeroizing::new(hex::encode(random)));
        let checksum = checksum(&text);
        text.push_str(&checksum);
        Self { text, kind: PhantomData }
    }

    /// The credential's text. Keep it out of logs, errors and URLs.
    pub fn expose(&self) -> &str {
        &self.text
    }

    /// The part that is safe to store and show, such as `lya_0123456789abcdef`. A secret has no
    /// id, so this is its prefix alone.
    pub fn public_id(&self) -> &str {
        let id_len = if K::KIND.has_id() { ID_LEN } else { 0 };
        &self.text[..PREFIX_LEN + id_len]
    }

    #[cfg(any(test, feature = "conformance"))]
    pub(crate) fn unchecked(text: &str) -> Self {
        Self { text: Zeroizing::new(text.to_owned()), kind: PhantomData }
    }
}

impl<K: kind::Kind> FromStr for Credential<K> {
    type Err = CredentialError;

    fn from_str(text: &str) -> Result<Self, CredentialError> {
        let expected = K::KIND;
        match CredentialKind::of(text) {
            _ if text.is_empty() => return Err(CredentialError::Empty),
            None => return Err(CredentialError::Prefix { expected }),
            Some(found) if found != expected => {
                return Err(CredentialError::WrongKind { expected, found });
            }
            Some(_) => {}
        }
        if let Some(index) = text.chars().position(|c| !c.is_ascii_alphanumeric() && c != '_') {
            return Err(CredentialError::Character { position: index + 1 });
        }
        if text.len() != expected.len() {
            return Err(CredentialError::Length { expected: expected.len(), found: text.len() });
        }
        let (body, stated) = text.split_at(text.len() - CHECKSUM_LEN);
        if checksum(body) != stated {
            return Err(CredentialError::Checksum);
        }
        Ok(Self { text: Zeroizing::new(text.to_owned()), kind: PhantomData })
    }
}

fn checksum(body: &str) -> String {
    hex::encode(crc32fast::hash(body.as_bytes()).to_be_bytes())
}

impl<K> Clone for Credential<K> {
    fn clone(&self) -> Self {
        Self { text: self.text.clone(), kind: PhantomData }
    }
}

impl<K> PartialEq for Credential<K> {
    /// Not constant-time: for noticing that one's own credential changed, never for checking a peer's.
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl<K> Eq for Credential<K> {}

impl<K: kind::Kind> fmt::Debug for Credential<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}(<redacted>)", K::KIND)
    }
}

/// Which credential a text claims to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CredentialKind {
    /// `lya_`
    AgentToken,
    /// `lys_`
    AgentSecret,
    /// `lyk_`
    ApiKey,
    /// `lye_`
    EnrollmentToken,
}

impl CredentialKind {
    /// The kind whose prefix `text` starts with.
    pub fn of(text: &str) -> Option<Self> {
        [Self::AgentToken, Self::AgentSecret, Self::ApiKey, Self::EnrollmentToken]
            .into_iter()
            .find(|kind| text.starts_with(kind.prefix()))
    }

    /// The four characters that every credential of this kind starts with.
    pub fn prefix(self) -> &'static str {
        match self {
            Self::AgentToken => "lya_",
            Self::AgentSecret => "lys_",
            Self::ApiKey => "lyk_",
            Self::EnrollmentToken => "lye_",
        }
    }

    fn has_id(self) -> bool {
        self != Self::AgentSecret
    }

    fn len(self) -> usize {
        let id_len = if self.has_id() { ID_LEN + 1 } else { 0 };
        PREFIX_LEN + id_len + RANDOM_LEN + CHECKSUM_LEN
    }
}

impl fmt::Display for CredentialKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::AgentToken => "an agent token",
            Self::AgentSecret => "an agent secret",
            Self::ApiKey => "an API key",
            Self::EnrollmentToken => "an enrolment token",
        })
    }
}

/// Why a text is not the credential it should be. Its message completes a sentence that starts
/// with the setting's name, and never quotes the text.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum CredentialError {
    #[error("is empty")]
    Empty,
    #[error("is not {expected}, which starts with {}", expected.prefix())]
    Prefix { expected: CredentialKind },
    #[error("holds {found} ({}…) where {expected} ({}…) belongs", found.prefix(), expected.prefix())]
    WrongKind { expected: CredentialKind, found: CredentialKind },
    #[error("has a character at position {position} that no credential contains; copy it again")]
    Character { position: usize },
    #[error(
        "is {}: it has {found} characters instead of {expected}; copy it again",
        if found < expected { "cut short" } else { "too long" }
    )]
    Length { expected: usize, found: usize },
    #[error("is damaged: its checksum does not match; copy it again")]
    Checksum,
}

/// Type-level names for the kinds of [`Credential`].
pub mod kind {
    use super::CredentialKind;

    mod sealed {
        pub trait Sealed {}
    }

    /// Implemented by the four markers in this module.
    pub trait Kind: sealed::Sealed {
        /// The same kind, as a value.
        const KIND: CredentialKind;
    }

    macro_rules! kinds {
        ($($name:ident),*) => {$(
            #[doc = concat!("Marks an [`", stringify!($name), "`](crate::", stringify!($name), ").")]
            #[derive(Debug)]
            pub enum $name {}
            impl sealed::Sealed for $name {}
            impl Kind for $name {
                const KIND: CredentialKind = CredentialKind::$name;
            }
        )*};
    }
    kinds!(AgentToken, AgentSecret, ApiKey, EnrollmentToken);
}
