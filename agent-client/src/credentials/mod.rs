//! An agent's credential, and where it comes from.

mod credential;
mod file;
mod keyring;
mod parts;
mod provider;
mod source;

pub use credential::Credential;
pub(crate) use credential::parse;
pub use file::CredentialFile;
pub(crate) use file::PENDING_KEY;
pub(crate) use keyring::{Keyring, Reloaded};
pub use parts::TokenFiles;
pub(crate) use parts::{Part, Parts};
pub use provider::{CredentialProvider, Credentials};
pub(crate) use source::Source;
