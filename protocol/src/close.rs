//! Why a connection ends.

/// A WebSocket close code, also carried (signed) in `bye`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
#[serde(transparent)]
pub struct CloseCode(#[serde(deserialize_with = "crate::lenient::whole")] pub u16);

impl CloseCode {
    /// The sender is done.
    pub const NORMAL: Self = Self(1000);
    /// A frame was over `max_frame_bytes`.
    pub const TOO_LARGE: Self = Self(1009);
    /// The hub is restarting: retry after `retry_ms`.
    pub const RESTARTING: Self = Self(1012);
    /// The hub cannot take the connection now: retry after `retry_ms`.
    pub const TRY_LATER: Self = Self(1013);
    /// A malformed or unexpected frame.
    pub const MALFORMED: Self = Self(4000);
    /// A frame's tag did not verify.
    pub const BAD_SIGNATURE: Self = Self(4001);
    /// A frame came out of turn.
    pub const BAD_NONCE: Self = Self(4002);
    /// The agent is revoked for good.
    pub const REVOKED: Self = Self(4003);
    /// The agent is frozen, or its address is no longer allowed: retry slowly.
    pub const FROZEN: Self = Self(4004);
    /// The credential has expired or been rotated out.
    pub const EXPIRED: Self = Self(4005);
    /// A newer connection of the same agent took over: retry slowly.
    pub const REPLACED: Self = Self(4006);
    /// Nothing signed arrived for 2.5 heartbeats.
    pub const SILENT: Self = Self(4007);
    /// The peer does not read what it is sent.
    pub const SLOW_READER: Self = Self(4008);
    /// This process is a copy of one that has dialled since: take a new `instance`, and retry.
    pub const COPY: Self = Self(4009);
}

/// A frame that ends the connection.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Violation {
    /// Too short, a body that does not parse, or a kind that has no place here.
    #[error("malformed frame: {0}")]
    Malformed(&'static str),
    /// The tag does not verify.
    #[error("bad signature")]
    BadSignature,
    /// Well signed, but replayed, reordered or after a lost frame.
    #[error("bad nonce")]
    BadNonce,
}

impl Violation {
    /// The code to close the connection with.
    pub fn close_code(&self) -> CloseCode {
        match self {
            Self::Malformed(_) => CloseCode::MALFORMED,
            Self::BadSignature => CloseCode::BAD_SIGNATURE,
            Self::BadNonce => CloseCode::BAD_NONCE,
        }
    }
}
