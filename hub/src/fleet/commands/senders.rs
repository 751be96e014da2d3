//! Finding the senders that a text names.

use std::collections::BTreeSet;

use super::Commands;
use crate::{
    base::{Error, ErrorCode, Result, Window},
    model::{Actor, CommandFilter, Key, Project, reference},
};

/// How many things of one name are looked at.
const MOST: i64 = 1000;

impl Commands {
    /// The ids of the API keys and people that have or once had `text` as their id, prefix, name or
    /// email address. Only a caller who `is_hub_wide` learns of those that have no part in `project`.
    pub(crate) async fn senders(
        &self,
        (actor, is_hub_wide): (&Actor, bool),
        project: Key<Project>,
        text: &str,
    ) -> Result<Vec<String>> {
        let is_sender = |id: &str| reference::is_id(id, "key") || reference::is_id(id, "usr");
        let text = reference::public_part(text);
        if is_sender(text) || text == Actor::hub().id {
            return Ok(vec![text.to_owned()]);
        }
        let text = if text.contains('@') { text.to_lowercase() } else { text.to_owned() };
        let db = self.store.search(actor).await?;
        let mut found = db.named(Some(project), &text, MOST).await?;
        found.retain(|(id, _)| is_sender(id));
        if found.is_empty() {
            found = db.once_named(Some(project), &text, MOST).await?;
            found.retain(|(id, _)| is_sender(id));
        }
        let is_known = found.iter().any(|(_, project)| is_hub_wide || project.is_some());
        let ids = Vec::from_iter(BTreeSet::from_iter(found.into_iter().map(|(id, _)| id)));
        let any = CommandFilter { senders: Some(ids.clone()), ..CommandFilter::default() };
        let first = Window { after: None, limit: 1 };
        // A mistyped name must not read as a clean record.
        if is_known || !db.command_sizes(project, &any, &actor.reach, first).await?.is_empty() {
            return Ok(ids);
        }
        let detail = "This project knows no sender with that id, name, email address or prefix.";
        Err(Error::new(ErrorCode::NotFound, detail))
    }
}
