//! What happens in a batch, at a cost that grows with the changes and not with its size.

use std::collections::HashSet;

use serde_json::Value;

use super::watch::Watch;
use crate::{api::Api, batch::Batch, failure::Result, patience::patiently, table::cell};

/// How many of the commands that are running are named.
pub const MOST_RUNNING: usize = 32;

pub struct Change {
    pub batch: Batch,
    /// The commands that have ended since the last change, in that order.
    pub ended: Vec<Value>,
    /// Some that are running, oldest first, if they were looked up.
    pub running: Option<Vec<Value>>,
    pub is_last: bool,
}

pub struct Changes<'a> {
    watch: Watch<'a>,
    api: &'a Api,
    /// The place in the batch's outcomes, and how many lie before it.
    after: Option<String>,
    read: u64,
    is_behind: bool,
    running: HashSet<String>,
}

impl<'a> Changes<'a> {
    pub fn new(watch: Watch<'a>, api: &'a Api) -> Self {
        Self { watch, api, after: None, read: 0, is_behind: true, running: HashSet::new() }
    }

    pub async fn next(&mut self) -> Result<Change> {
        let before = self.watch.batch.clone();
        if !self.is_behind && !self.watch.is_over() {
            self.watch.change().await?;
        }
        let (batch, is_over) = (self.watch.batch.clone(), self.watch.is_over());
        let (id, counts) = (batch.id(), batch.counts());
        let deadline = Some(self.watch.deadline);

        let outcomes = self.api.project(&["batches", &id, "outcomes"]);
        let outcomes = outcomes.query("after", self.after.as_ref()).query("limit", Some(1000));
        let mut page = patiently(deadline, async || outcomes.get().await).await?;
        self.after = page["next"].as_str().map(str::to_owned).or(self.after.take());
        let ended = page["items"].as_array_mut().map(std::mem::take).unwrap_or_default();
        self.read += ended.len() as u64;
        ended.iter().for_each(|command| _ = self.running.remove(&cell(&command["id"])));
        // A late result brings a command a second time, so at the end the count does not tell.
        self.is_behind = !ended.is_empty() && (batch.is_at_rest() || self.read < counts.ended());

        let wanted = counts.of("sent").min(MOST_RUNNING as u64) as usize;
        let is_stale = self.running.len() != wanted || batch.state() != before.state();
        let mut running = None;
        if wanted == 0 {
            self.running.clear();
        } else if is_stale && !self.is_behind && !is_over {
            let sent = self.api.project(&["commands"]).query("batch", Some(&id));
            let sent = sent.query("state", Some("sent"));
            let listed = patiently(deadline, async || sent.list(Some(MOST_RUNNING)).await).await?;
            self.running = listed.items.iter().map(|command| cell(&command["id"])).collect();
            running = Some(listed.items.into_iter().rev().collect());
        }
        Ok(Change { batch, ended, running, is_last: is_over && !self.is_behind })
    }
}
