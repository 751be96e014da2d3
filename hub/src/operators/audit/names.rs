//! What a name in a filter of the audit log stands for.
//!
//! The log has ids. A name stands for all that has or ever had it, so that revoking, renaming or
//! deleting something hides none of its history.

use std::collections::BTreeSet;

use crate::{
    base::{Error, ErrorCode, Result},
    model::{Actor, Key, Project, actor::ANONYMOUS, reference},
    store::Db,
};

/// How many things one name may stand for.
const MOST: usize = 1000;

/// Which log is read, and by whom.
#[derive(Clone, Copy)]
pub(crate) struct Reading {
    /// `None` for the whole hub's.
    pub(crate) project: Option<Key<Project>>,
    /// Whether the reader may learn of keys and people that have had no part in the project.
    pub(crate) is_hub_wide: bool,
}

pub(super) struct Meaning {
    field: &'static str,
    pub(super) ids: Vec<String>,
    /// Whether the reader may be told that it exists, even if the log does not mention it.
    is_known: bool,
}

impl Meaning {
    pub(super) async fn of(
        db: &Db,
        reading: Reading,
        field: &'static str,
        text: Option<&str>,
    ) -> Result<Option<Self>> {
        let Some(text) = text.map(reference::public_part) else { return Ok(None) };
        if text.is_empty() {
            return Err(Error::invalid(format!(
                "`{field}` is empty. Leave it out for all entries."
            )));
        }
        let is_id = text.split_once('_').is_some_and(|(kind, _)| reference::is_id(text, kind));
        let email = text.contains('@').then(|| text.to_lowercase());
        let mut things = Vec::new();
        for text in BTreeSet::from_iter(email.as_deref().into_iter().chain([text])) {
            let mut found = db.named(reading.project, text, MOST as i64 + 1).await?;
            let is_settled = is_id || reference::is_prefix(text) && !found.is_empty();
            if !is_settled {
                // Most things have one or two entries that name them.
                found.extend(db.once_named(reading.project, text, 16 * MOST as i64).await?);
            }
            things.extend(found);
        }
        let is_known = text == ANONYMOUS
            || text == Actor::hub().id
            || things.iter().any(|(_, project)| reading.is_hub_wide || project.is_some());
        // Nothing that is named after another's id gets to mix its entries with that one's.
        let ids = things.into_iter().map(|(id, _)| id).filter(|_| !is_id);
        let ids = BTreeSet::from_iter(ids.chain([text.to_owned()]));
        if ids.len() > MOST {
            return Err(Error::conflict(format!(
                "`{field}` is a name that {MOST} or more things have had. Give an id."
            )));
        }
        Ok(Some(Self { field, ids: ids.into_iter().collect(), is_known }))
    }

    /// For when no entry was found: a mistyped name must not read as a clean record.
    pub(super) async fn check_is_known(&self, db: &Db, reading: Reading) -> Result<()> {
        if self.is_known || db.audit_mentions(reading.project, &self.ids).await? {
            return Ok(());
        }
        let place = if reading.project.is_some() { "This project" } else { "This hub" };
        let since = match db.audit_start().await? {
            (Some(start), _) => format!(" since {}, before which the log is deleted", start.time),
            (None, _) => String::new(),
        };
        let detail = format!(
            "The {} is unknown. {place} has had nothing with that id, name, email address or \
             prefix{since}. A prefix is the first 20 characters of a key or token.",
            self.field
        );
        Err(Error::new(ErrorCode::NotFound, detail))
    }
}
