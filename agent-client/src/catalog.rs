//! What an agent tells the hub about its commands.

use std::{collections::BTreeMap, fmt, sync::Mutex};

use bytes::Bytes;
use lanyard_protocol::{Catalog, CatalogEntry, is_valid_name};
use serde_json::Value;
use tokio::sync::Notify;

use crate::{
    Error, text,
    wait::{lock, until},
};

/// What operators are told about a command, through [`Builder::describe`](crate::Builder::describe).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Description {
    text: String,
    /// JSON text, or why what was given is no schema.
    schema: Option<Result<String, String>>,
    read_only: bool,
}

impl Description {
    /// Says what the command does, in at most 4 KiB.
    pub fn new(text: &str) -> Self {
        Self { text: text.to_owned(), ..Self::default() }
    }

    /// Gives a JSON Schema for the arguments, as JSON text or a `serde_json::Value`. It must be an
    /// object of at most 32 KiB. The SDK does not check arguments against it.
    pub fn schema(mut self, json: impl fmt::Display) -> Self {
        self.schema = Some(match serde_json::from_str(&json.to_string()) {
            Ok(schema @ Value::Object(_)) => Ok(schema.to_string()),
            Ok(_) => Err("its schema must be a JSON object".into()),
            Err(error) => Err(format!("its schema is not JSON: {error}")),
        });
        self
    }

    /// Takes the schema from the type of the handler's arguments. Needs the feature `schemars`.
    #[cfg(feature = "schemars")]
    pub fn schema_of<A: schemars::JsonSchema>(self) -> Self {
        self.schema(schemars::schema_for!(A).as_value())
    }

    /// Says that the command changes nothing. It is a hint, and nothing enforces it.
    pub fn read_only(mut self) -> Self {
        self.read_only = true;
        self
    }
}

/// The catalogue's entry for a command, or the rule that it would break.
pub fn catalog_entry<'a>(
    name: &'a str,
    description: &'a Description,
) -> Result<CatalogEntry<'a>, &'a str> {
    let schema = description.schema.as_ref().map(|it| it.as_deref().map_err(String::as_str));
    let mut entry = CatalogEntry::new(name);
    entry.description = Some(description.text.as_str()).filter(|text| !text.is_empty());
    entry.input_schema = schema.transpose()?;
    entry.read_only = description.read_only;
    entry.check()?;
    Ok(entry)
}

pub(crate) fn bad_description(name: &str, problem: impl fmt::Display) -> Error {
    Error::setting(format!("the description of {:?}", text::printable(name)), problem)
}

/// A catalogue as it is sent.
#[derive(Clone)]
pub(crate) struct Listing {
    pub(crate) commands: Bytes,
    pub(crate) digest: [u8; 32],
}

impl Listing {
    /// Only a description can be an error. Commands without one work whether or not they are listed.
    fn new(commands: &BTreeMap<String, Description>) -> Result<Option<Self>, Error> {
        let mut entries = Vec::new();
        for (name, description) in commands {
            if is_valid_name(name) || *description != Description::default() {
                entries.push(catalog_entry(name, description).map_err(|problem| {
                    bad_description(name, format!("cannot be used: {problem}"))
                })?);
            }
        }
        let (count, most) = (entries.len(), Catalog::MAX_ENTRIES);
        if count > most {
            tracing::warn!("the catalogue lists only {most} of {count} commands; all can be run");
            entries.sort_by_key(|entry| *entry == CatalogEntry::new(entry.name));
            entries.truncate(most);
            entries.sort_by_key(|entry| entry.name);
        }
        let commands = Catalog::encode(&entries);
        if commands.len() > Catalog::MAX_BYTES {
            let problem =
                format!("take {} bytes together, and at most 256 KiB fit", commands.len());
            return Err(Error::setting("the commands' descriptions and schemas", problem));
        }
        let digest = Catalog::new(&commands).digest();
        Ok((count > 0).then(|| Self { commands: commands.into(), digest }))
    }
}

/// The catalogue that the next `hello` names.
#[derive(Default)]
pub(crate) struct Announcement {
    listing: Mutex<Option<Listing>>,
    changed: Notify,
}

impl Announcement {
    pub(crate) fn set(&self, commands: &BTreeMap<String, Description>) -> Result<(), Error> {
        let listing = Listing::new(commands)?;
        *lock(&self.listing) = listing;
        self.changed.notify_waiters();
        Ok(())
    }

    pub(crate) fn listing(&self) -> Option<Listing> {
        lock(&self.listing).clone()
    }

    pub(crate) async fn differs_from(&self, digest: Option<[u8; 32]>) {
        until(&self.changed, || (self.listing().map(|it| it.digest) != digest).then_some(())).await;
    }
}
