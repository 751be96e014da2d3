//! What a command says while it runs: the frames of the addition `output`.
#![allow(missing_docs)] // The fields are those of docs/protocol.md, under the same names.

use serde::{Deserialize, Serialize};

use crate::{
    Violation,
    lenient::{optional, optional_whole, or_default, whole},
};

/// A piece of a command's output. Its two streams are counted together.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Output<'a> {
    pub id: &'a str,
    /// How many bytes the command wrote before these.
    #[serde(deserialize_with = "whole")]
    pub at: u64,
    #[serde(with = "serde_bytes")]
    pub data: &'a [u8],
    #[serde(default, deserialize_with = "or_default", skip_serializing_if = "std::ops::Not::not")]
    pub stderr: bool,
}

impl<'a> Output<'a> {
    /// How much of a long output's start a hub keeps.
    pub const HEAD_BYTES: usize = 256 << 10;
    /// How much of its end.
    pub const TAIL_BYTES: usize = 768 << 10;
    /// The most output that a connection should have sent and not had acknowledged.
    pub const WINDOW_BYTES: usize = 128 << 10;
    /// No piece ends later, so every language can count this far.
    pub const MAX_END: u64 = 1 << 52;

    pub fn new(id: &'a str, at: u64, data: &'a [u8], stderr: bool) -> Self {
        Self { id, at, data, stderr }
    }

    pub(crate) fn counted(self) -> Result<Self, Violation> {
        if self.at.saturating_add(self.data.len() as u64) > Self::MAX_END {
            return Err(Violation::Malformed("`output` needs to end by byte 2^52"));
        }
        Ok(self)
    }
}

/// The first `through` bytes of the command's output are not to be sent again.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OutputAck<'a> {
    pub id: &'a str,
    #[serde(deserialize_with = "whole")]
    pub through: u64,
}

impl<'a> OutputAck<'a> {
    pub fn new(id: &'a str, through: u64) -> Self {
        Self { id, through }
    }
}

/// How far a command has come. It replaces the one before, and is not acknowledged.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Progress<'a> {
    pub id: &'a str,
    #[serde(default, deserialize_with = "optional_whole", skip_serializing_if = "Option::is_none")]
    pub done: Option<u64>,
    #[serde(default, deserialize_with = "optional_whole", skip_serializing_if = "Option::is_none")]
    pub total: Option<u64>,
    #[serde(default, deserialize_with = "optional", skip_serializing_if = "Option::is_none")]
    pub message: Option<&'a str>,
}

impl<'a> Progress<'a> {
    /// A hub cuts a longer `message` short.
    pub const MAX_MESSAGE_BYTES: usize = 1024;

    pub fn new(
        id: &'a str,
        done: Option<u64>,
        total: Option<u64>,
        message: Option<&'a str>,
    ) -> Self {
        Self { id, done, total, message }
    }
}
