//! The one error of every hub operation.

use std::{fmt, time::Duration};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Why the hub did not do something: a stable [`ErrorCode`] and a sentence that says what to do.
#[derive(Clone, Debug)]
pub struct Error(Box<Inner>);

#[derive(Clone, Debug)]
struct Inner {
    code: ErrorCode,
    detail: String,
    /// For logs and for the embedding program, never for a remote caller.
    cause: Option<String>,
    retry_after: Option<Duration>,
}

impl Error {
    /// The kind of failure.
    pub fn code(&self) -> ErrorCode {
        self.0.code
    }

    pub(crate) fn new(code: ErrorCode, detail: impl Into<String>) -> Self {
        Self(Box::new(Inner { code, detail: detail.into(), cause: None, retry_after: None }))
    }

    pub(crate) fn invalid(detail: impl Into<String>) -> Self {
        Self::new(ErrorCode::InvalidBody, detail)
    }

    pub(crate) fn conflict(detail: impl Into<String>) -> Self {
        Self::new(ErrorCode::Conflict, detail)
    }

    pub(crate) fn denied(detail: impl Into<String>) -> Self {
        Self::new(ErrorCode::PermissionDenied, detail)
    }

    pub(crate) fn invalid_credential(detail: impl Into<String>) -> Self {
        Self::new(ErrorCode::InvalidCredential, detail)
    }

    pub(crate) fn not_found(what: &str) -> Self {
        Self::new(ErrorCode::NotFound, format!("There is no such {what}."))
    }

    pub(crate) fn setup(detail: impl Into<String>) -> Self {
        Self::new(ErrorCode::Setup, detail)
    }

    /// The hub could not find out. Callers must never turn this into a verdict on a credential.
    pub(crate) fn unavailable(cause: impl fmt::Display) -> Self {
        let mut error =
            Self::new(ErrorCode::Unavailable, "The hub cannot use its store. Try again shortly.");
        error.0.cause = Some(cause.to_string());
        error
    }

    pub(crate) fn retry_after(mut self, wait: Duration) -> Self {
        self.0.retry_after = Some(wait);
        self
    }

    pub(crate) fn detail(&self) -> &str {
        &self.0.detail
    }

    pub(crate) fn cause(&self) -> Option<&str> {
        self.0.cause.as_deref()
    }

    pub(crate) fn wait(&self) -> Option<Duration> {
        self.0.retry_after
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0.cause {
            Some(cause) => write!(f, "the store is unavailable: {cause}"),
            None => f.write_str(&self.0.detail),
        }
    }
}

impl std::error::Error for Error {}

macro_rules! codes {
    ($($(#[$doc:meta])* $name:ident = $text:literal,)*) => {
        /// The `code` of a problem document.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum ErrorCode {
            $($(#[$doc])* $name,)*
        }

        impl ErrorCode {
            /// As it appears in the HTTP API.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$name => $text,)*
                }
            }
        }
    };
}

codes! {
    /// A body, parameter or header is not what the operation takes.
    InvalidBody = "invalid_body",
    /// No credential was sent.
    Unauthenticated = "unauthenticated",
    /// The credential is not one that this operation knows.
    InvalidCredential = "invalid_credential",
    /// The agent is revoked.
    Revoked = "revoked",
    /// The agent's credential has expired or been rotated out.
    Expired = "expired",
    /// The caller lacks the scope.
    PermissionDenied = "permission_denied",
    /// The agent is frozen.
    Frozen = "frozen",
    /// The caller's address is outside the allow-list.
    AddressNotAllowed = "address_not_allowed",
    /// The agent's policy does not allow the command.
    CommandNotAllowed = "command_not_allowed",
    /// A quota or a count is used up.
    LimitExceeded = "limit_exceeded",
    /// It does not exist, or belongs to another project.
    NotFound = "not_found",
    /// The route does not take this method.
    MethodNotAllowed = "method_not_allowed",
    /// It contradicts what is already there.
    Conflict = "conflict",
    /// Over a size limit.
    TooLarge = "too_large",
    /// Too many attempts; wait.
    RateLimited = "rate_limited",
    /// The hub could not check or store; nothing is implied about the credential.
    Unavailable = "unavailable",
    /// The hub cannot start as it is configured.
    Setup = "setup",
    /// The password is right, and the account's second factor takes a code as well.
    CodeRequired = "code_required",
    /// The person must set up a second factor first.
    SecondFactorRequired = "second_factor_required",
}
