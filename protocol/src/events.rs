//! The frames that carry events and settle them.
#![allow(missing_docs)] // The fields are those of docs/protocol.md, under the same names.

use serde::{Deserialize, Serialize};

use crate::{
    Violation,
    lenient::{Milliseconds, whole},
};

/// Names one run of event numbers.
pub type StreamId = [u8; 16];

/// Events with consecutive numbers, from `first`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Events<'a> {
    #[serde(with = "serde_bytes")]
    pub stream: StreamId,
    #[serde(deserialize_with = "whole")]
    pub first: u64,
    #[serde(borrow)]
    pub items: Vec<Event<'a>>,
}

impl<'a> Events<'a> {
    pub fn new(stream: StreamId, first: u64, items: Vec<Event<'a>>) -> Self {
        Self { stream, first, items }
    }

    /// Lets receivers count through the items without checking for overflow.
    pub(crate) fn numbered(self) -> Result<Self, Violation> {
        if self.first == 0 || self.first.checked_add(self.items.len() as u64).is_none() {
            return Err(Violation::Malformed(
                "`events` needs `first` from 1, and numbers below 2^64 - 1",
            ));
        }
        Ok(self)
    }
}

/// On the wire, the array `[name, time_ms, data]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event<'a> {
    pub name: &'a str,
    /// The agent's clock, in milliseconds since 1970. Nothing depends on it being right.
    pub time_ms: u64,
    /// One MessagePack value.
    pub data: &'a [u8],
}

impl Event<'_> {
    /// Tells it from another event with the same number: the CRC-32 of `time_ms` (8 bytes,
    /// big-endian), `name` and `data`.
    pub fn check(&self) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(&self.time_ms.to_be_bytes());
        hasher.update(self.name.as_bytes());
        hasher.update(self.data);
        hasher.finalize()
    }
}

impl Serialize for Event<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.name, self.time_ms, serde_bytes::Bytes::new(self.data)).serialize(serializer)
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Event<'a> {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (name, Milliseconds(time_ms), data) = Deserialize::deserialize(deserializer)?;
        Ok(Self { name, time_ms, data })
    }
}

/// Every event of the stream up to `through` is settled: fsynced, or named in a [`Refused`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Ack {
    #[serde(with = "serde_bytes")]
    pub stream: StreamId,
    #[serde(deserialize_with = "whole")]
    pub through: u64,
}

impl Ack {
    pub fn new(stream: StreamId, through: u64) -> Self {
        Self { stream, through }
    }
}

/// Events `first..=last` were not stored. It comes before the [`Ack`] that covers them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Refused<'a> {
    #[serde(with = "serde_bytes")]
    pub stream: StreamId,
    #[serde(deserialize_with = "whole")]
    pub first: u64,
    #[serde(deserialize_with = "whole")]
    pub last: u64,
    /// `event_not_allowed`, `limit_exceeded` or `invalid_name`.
    pub code: &'a str,
    pub reason: &'a str,
}

impl<'a> Refused<'a> {
    pub fn new(stream: StreamId, first: u64, last: u64, code: &'a str, reason: &'a str) -> Self {
        Self { stream, first, last, code, reason }
    }
}
