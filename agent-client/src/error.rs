//! What can go wrong. No message holds a credential.

use std::{fmt, io};

use crate::{Failure, Stopped, text};

/// Any error, as a [`CredentialProvider`](crate::CredentialProvider) returns it.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// Why a call failed. `Debug` gives the same sentence as `Display`, since that is what `main`
/// prints.
#[derive(thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is missing or unusable. Found before any network traffic.
    #[error("{setting} {problem}")]
    Setting {
        /// The variable, file or method.
        setting: String,
        /// The rest of the sentence.
        problem: String,
    },
    /// The operating system refused.
    #[error("cannot {action}: {source}")]
    Io {
        /// What was being tried.
        action: String,
        /// The refusal.
        source: io::Error,
    },
    /// The hub was not reached in time; this is how the last attempt ended.
    #[error("{0}")]
    Unreachable(Failure),
    /// The agent has stopped for good.
    #[error("{0}")]
    Stopped(Stopped),
    /// The name cannot name an event.
    #[error("an event's name must have 1 to 255 bytes and no control characters")]
    InvalidName,
    /// The value's `Serialize` failed.
    #[error("cannot encode the event: {0}")]
    Encode(String),
    /// The event would not fit in one frame, or in the buffer.
    #[error("the event takes {size} bytes, and at most {limit} fit")]
    TooLarge {
        /// The name and the encoded data, in bytes.
        size: usize,
        /// The most that would fit.
        limit: usize,
    },
    /// The buffer is full, and [`try_emit`](crate::Agent::try_emit) does not wait.
    #[error("the buffer of unacknowledged events is full")]
    Full,
    /// An event was not stored and will not be sent again, or an enrolment was turned down.
    #[error("{0}")]
    Refused(Refusal),
    /// The event made room for newer ones before the hub had acknowledged it.
    #[error("the event was dropped to make room for newer ones")]
    Dropped,
    /// The time for shutting down ran out. With a spool, the next start sends the rest.
    #[error("shut down with {events} events and {results} results unacknowledged")]
    Unflushed {
        /// How many events.
        events: u64,
        /// How many commands' results.
        results: usize,
    },
}

impl Error {
    pub(crate) fn setting(setting: impl fmt::Display, problem: impl fmt::Display) -> Self {
        Self::Setting { setting: setting.to_string(), problem: problem.to_string() }
    }

    /// For `map_err`: `action` is completed by `path`.
    pub(crate) fn file(action: &str, path: &std::path::Path) -> impl FnOnce(io::Error) -> Self {
        move |source| Self::Io { action: format!("{action} {}", text::path(path)), source }
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A no that trying again would not change.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("refused ({code}): {reason}")]
#[non_exhaustive]
pub struct Refusal {
    /// For events `event_not_allowed`, `limit_exceeded`, `invalid_name`, `too_large` or
    /// `spool_damaged`; for an enrolment, the hub's error code.
    pub code: String,
    /// The same, for people.
    pub reason: String,
}

impl Refusal {
    pub(crate) fn new(code: &str, reason: &str) -> Self {
        Self { code: text::printable(code), reason: text::printable(reason) }
    }
}
