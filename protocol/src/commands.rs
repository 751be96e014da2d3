//! The frames that start commands and report on them.
#![allow(missing_docs)] // The fields are those of docs/protocol.md, under the same names.

use serde::{Deserialize, Serialize};

use crate::lenient::{optional, optional_whole, or_default, whole};

/// Run this, unless `id` is already known.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Command<'a> {
    pub id: &'a str,
    pub name: &'a str,
    /// One MessagePack value.
    #[serde(with = "serde_bytes")]
    pub args: &'a [u8],
    #[serde(deserialize_with = "whole")]
    pub timeout_ms: u64,
}

impl<'a> Command<'a> {
    pub fn new(id: &'a str, name: &'a str, args: &'a [u8], timeout_ms: u64) -> Self {
        Self { id, name, args, timeout_ms }
    }
}

/// How a command ended. The agent repeats it on each connection until `result_ack`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CommandResult<'a> {
    pub id: &'a str,
    pub ok: bool,
    /// One MessagePack value, or nothing.
    #[serde(default, serialize_with = "serde_bytes::serialize", deserialize_with = "or_default")]
    pub data: &'a [u8],
    #[serde(default, deserialize_with = "optional", skip_serializing_if = "Option::is_none")]
    pub error: Option<&'a str>,
    /// The command was stopped, or never started, because of `cancel`.
    #[serde(default, deserialize_with = "or_default", skip_serializing_if = "std::ops::Not::not")]
    pub cancelled: bool,
    /// The command was cut short because the agent is stopping.
    #[serde(default, deserialize_with = "or_default", skip_serializing_if = "std::ops::Not::not")]
    pub stopped: bool,
    /// How many bytes of output the command wrote. Some may still be on their way.
    #[serde(default, deserialize_with = "optional_whole", skip_serializing_if = "Option::is_none")]
    pub output: Option<u64>,
}

impl<'a> CommandResult<'a> {
    /// A success when `error` is `None`.
    pub fn new(id: &'a str, data: &'a [u8], error: Option<&'a str>) -> Self {
        Self {
            id,
            ok: error.is_none(),
            data,
            error,
            cancelled: false,
            stopped: false,
            output: None,
        }
    }
}

/// Points at a command.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CommandRef<'a> {
    pub id: &'a str,
}

impl<'a> CommandRef<'a> {
    pub fn new(id: &'a str) -> Self {
        Self { id }
    }
}

/// How many commands the agent takes at once from now on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Slots {
    #[serde(deserialize_with = "whole")]
    pub slots: u64,
}

impl Slots {
    pub fn new(slots: u64) -> Self {
        Self { slots }
    }
}
