//! What agents say of their commands. None of it is trusted.

use lanyard_protocol::Catalog as Frame;
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use super::{key::Key, project::Project};

/// Names a catalogue. Each project has its own, so that none can learn what another's agents run.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct CatalogId(pub(crate) [u8; 32]);

impl CatalogId {
    pub(crate) fn new(project: Key<Project>, digest: [u8; 32]) -> Self {
        let hash = Sha256::new().chain_update(project.number().to_be_bytes()).chain_update(digest);
        Self(hash.finalize().into())
    }
}

pub(crate) struct Catalog {
    pub(crate) id: CatalogId,
    pub(crate) project: Key<Project>,
    pub(crate) entries: Vec<CatalogEntry>,
    pub(crate) bytes: usize,
}

/// A command, as agents describe it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CatalogEntry {
    /// What to send it by.
    pub name: String,
    /// What it does.
    pub description: Option<String>,
    /// A JSON Schema for its arguments, as the text of a JSON object.
    pub input_schema: Option<String>,
    /// They say that it changes nothing.
    pub read_only: bool,
    /// How many agents describe it in just this way, of those that were asked about.
    pub agents: i64,
}

impl Catalog {
    /// Fails with the rule that `frame` breaks.
    pub(crate) fn read(project: Key<Project>, frame: &Frame<'_>) -> Result<Self, &'static str> {
        let entries = frame.entries()?.into_iter().map(|entry| {
            let schema = entry.input_schema.map(serde_json::from_str::<Map<String, Value>>);
            schema.transpose().map_err(|_| "a command's schema must be a JSON object")?;
            Ok(CatalogEntry {
                name: entry.name.to_owned(),
                description: entry.description.map(str::to_owned),
                input_schema: entry.input_schema.map(str::to_owned),
                read_only: entry.read_only,
                agents: 1,
            })
        });
        let (id, bytes) = (CatalogId::new(project, frame.digest()), frame.commands.len());
        Ok(Self { id, project, entries: entries.collect::<Result<_, &str>>()?, bytes })
    }
}

impl CatalogEntry {
    /// The same for all that describe a command in the same way.
    pub(crate) fn variant(&self) -> Vec<u8> {
        let fields = json!([self.description, self.input_schema, self.read_only]);
        Sha256::digest(fields.to_string()).to_vec()
    }
}
