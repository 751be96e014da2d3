//! An agent's description of its commands: the addition `catalog`.
#![allow(missing_docs)] // The fields are those of docs/protocol.md, under the same names.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::{
    frame::MAX_BODY_DEPTH,
    is_valid_name,
    lenient::{optional, or_default},
};

/// The list that `hello` named by its digest.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Catalog<'a> {
    /// A MessagePack array of [`CatalogEntry`].
    #[serde(with = "serde_bytes")]
    pub commands: &'a [u8],
}

impl<'a> Catalog<'a> {
    pub const MAX_ENTRIES: usize = 256;
    /// Of `commands`.
    pub const MAX_BYTES: usize = 256 << 10;

    pub fn new(commands: &'a [u8]) -> Self {
        Self { commands }
    }

    /// Makes `commands`. Agents share a catalogue only if they list its entries in one order.
    pub fn encode(entries: &[CatalogEntry<'_>]) -> Vec<u8> {
        rmp_serde::to_vec_named(entries).expect("text and flags can be encoded")
    }

    /// The SHA-256 of `commands`.
    pub fn digest(&self) -> [u8; 32] {
        Sha256::digest(self.commands).into()
    }

    /// Reads `commands`, or says in a sentence that quotes none of it which rule it breaks.
    pub fn entries(&self) -> Result<Vec<CatalogEntry<'a>>, &'static str> {
        if self.commands.len() > Self::MAX_BYTES {
            return Err("a catalogue takes at most 256 KiB");
        }
        let mut reader = rmp_serde::Deserializer::from_read_ref(self.commands);
        reader.set_max_depth(MAX_BODY_DEPTH);
        let entries = Vec::<CatalogEntry>::deserialize(&mut reader).map_err(|_| {
            "a catalogue is an array of {name: str, description?: str, input_schema?: str, read_only?: bool}"
        })?;
        if entries.len() > Self::MAX_ENTRIES {
            return Err("a catalogue has at most 256 commands");
        }
        entries.iter().try_for_each(CatalogEntry::check)?;
        if BTreeSet::from_iter(entries.iter().map(|entry| entry.name)).len() < entries.len() {
            return Err("a catalogue names each command once");
        }
        Ok(entries)
    }
}

/// One command, as its agent describes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CatalogEntry<'a> {
    pub name: &'a str,
    #[serde(default, deserialize_with = "optional", skip_serializing_if = "Option::is_none")]
    pub description: Option<&'a str>,
    /// A JSON Schema for the arguments, as JSON text.
    #[serde(default, deserialize_with = "optional", skip_serializing_if = "Option::is_none")]
    pub input_schema: Option<&'a str>,
    /// The agent says that the command changes nothing.
    #[serde(default, deserialize_with = "or_default", skip_serializing_if = "std::ops::Not::not")]
    pub read_only: bool,
}

impl<'a> CatalogEntry<'a> {
    pub const MAX_DESCRIPTION_BYTES: usize = 4 << 10;
    pub const MAX_SCHEMA_BYTES: usize = 32 << 10;

    pub fn new(name: &'a str) -> Self {
        Self { name, description: None, input_schema: None, read_only: false }
    }

    /// Says which bound it breaks, if any.
    pub fn check(&self) -> Result<(), &'static str> {
        if !is_valid_name(self.name) {
            Err("a command's name takes 1 to 255 bytes without control characters")
        } else if self.description.is_some_and(|it| it.len() > Self::MAX_DESCRIPTION_BYTES) {
            Err("a command's description takes at most 4 KiB")
        } else if self.input_schema.is_some_and(|it| it.len() > Self::MAX_SCHEMA_BYTES) {
            Err("a command's schema takes at most 32 KiB")
        } else {
            Ok(())
        }
    }
}
