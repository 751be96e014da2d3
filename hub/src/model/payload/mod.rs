//! Event data, command arguments and results: one MessagePack value each, shown as JSON.

mod transcode;

use std::fmt;

use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::value::RawValue;

pub(crate) use self::transcode::MAX_DEPTH;
use crate::base::{Error, Result};

/// One MessagePack value, exactly as its sender wrote it.
#[derive(Clone, PartialEq, Eq)]
pub struct Payload(pub(crate) Vec<u8>);

impl Payload {
    pub(crate) fn encode(value: &(impl Serialize + ?Sized)) -> Result<Self> {
        let bytes = rmp_serde::to_vec_named(value);
        bytes.map(Self).map_err(|error| Error::invalid(format!("It cannot be encoded: {error}.")))
    }

    /// For tests/fuzz.
    #[cfg(fuzzing)]
    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self(bytes.into())
    }

    /// For tests/fuzz.
    #[cfg(fuzzing)]
    pub fn preview(&self) -> Option<String> {
        transcode::nearest(&self.0)
    }

    /// The value as a `T`.
    pub fn decode<T: DeserializeOwned>(&self) -> Result<T> {
        let mut decoder = rmp_serde::Deserializer::from_read_ref(&self.0);
        decoder.set_max_depth(MAX_DEPTH + 1);
        T::deserialize(&mut decoder)
            .map_err(|error| Error::invalid(format!("The value has another shape: {error}.")))
    }

    /// The MessagePack bytes.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The value as JSON text, or `None` if JSON cannot hold it: bytes, keys that are not strings,
    /// NaN, more than 100 levels of nesting, or not one whole MessagePack value.
    pub fn to_json(&self) -> Option<String> {
        transcode::exact(&self.0)
    }
}

impl fmt::Debug for Payload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.to_json() {
            Some(json) => f.write_str(&json),
            None => write!(f, "<{} bytes>", self.0.len()),
        }
    }
}

/// A payload in the three fields that the API has for one.
#[derive(Default)]
pub(crate) struct Shown {
    pub(crate) json: Option<Box<RawValue>>,
    /// If JSON cannot hold it: its bytes, and the nearest JSON unless they are malformed.
    pub(crate) base64: Option<String>,
    pub(crate) preview: Option<Box<RawValue>>,
}

pub(crate) fn shown(payload: Option<&Payload>) -> Shown {
    let Some(Payload(bytes)) = payload else { return Shown::default() };
    let raw = |json: Option<String>| RawValue::from_string(json?).ok();
    match raw(transcode::exact(bytes)) {
        None => Shown {
            json: None,
            base64: Some(BASE64_STANDARD.encode(bytes)),
            preview: raw(transcode::nearest(bytes)),
        },
        json => Shown { json, ..Shown::default() },
    }
}
