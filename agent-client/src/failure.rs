//! How far a connection got, and what that means for the next attempt.

use std::{fmt, time::Duration};

/// Why a connection could not be made, or ended.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{stage}: {message}")]
#[non_exhaustive]
pub struct Failure {
    /// How far it got.
    pub stage: Stage,
    /// What happened, and what to change.
    pub message: String,
    pub(crate) verdict: Verdict,
    pub(crate) retry_after: Option<Duration>,
}

/// What a failure means for the next attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Retry,
    RetrySlowly,
    /// The hub does not know the token, or the secret is not the token's.
    Rejected,
    Expired,
    Revoked,
}

impl Failure {
    pub(crate) fn new(stage: Stage, message: impl Into<String>) -> Self {
        Self { stage, message: message.into(), verdict: Verdict::Retry, retry_after: None }
    }

    pub(crate) fn verdict(self, verdict: Verdict) -> Self {
        Self { verdict, ..self }
    }

    pub(crate) fn retry_after(self, retry_after: Option<Duration>) -> Self {
        Self { retry_after, ..self }
    }

    /// Whether another credential might fare better.
    pub(crate) fn blames_credential(&self) -> bool {
        matches!(self.verdict, Verdict::Rejected | Verdict::Expired)
    }
}

/// Whether the hub has said that the credential is revoked, expired or not its own.
pub fn is_credential_refused(failure: &Failure) -> bool {
    failure.blames_credential() || failure.verdict == Verdict::Revoked
}

/// The steps of a connection, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// Reading the token and the secret.
    Credential,
    /// Resolving the hub's name, or the proxy's.
    Dns,
    /// Opening a socket.
    Tcp,
    /// Asking the proxy for a tunnel.
    Proxy,
    /// Verifying the hub's certificate.
    Tls,
    /// The HTTP request that becomes a WebSocket.
    Upgrade,
    /// The hub's check of the token.
    Token,
    /// The signed handshake.
    Secret,
    /// Everything after the handshake.
    Connection,
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Credential => "credential",
            Self::Dns => "DNS",
            Self::Tcp => "TCP",
            Self::Proxy => "proxy",
            Self::Tls => "TLS",
            Self::Upgrade => "upgrade",
            Self::Token => "token",
            Self::Secret => "secret",
            Self::Connection => "connection",
        })
    }
}
