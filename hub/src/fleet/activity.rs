//! A day of each project's activity, minute by minute, from all nodes together.
//!
//! Nodes count in memory and add to the store every few seconds, so a crash loses that much.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::Duration,
};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    base::{Lock, Result, Timestamp},
    model::{Key, Project, Reading},
    store::Store,
};

/// Any other measure is the reason for a refusal.
const EVENTS: &str = "events";
const ONLINE: &str = "online";

const MINUTE_MS: i64 = 60_000;
const KEPT_MINUTES: i64 = 24 * 60;
const PAUSE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Default, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Span {
    #[default]
    Hour,
    Day,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Activity)]
pub(crate) struct Series {
    step_seconds: i64,
    /// Oldest first. The last one is not over yet.
    steps: Vec<Step>,
}

#[derive(Default, Serialize, ToSchema)]
#[schema(as = ActivityStep)]
struct Step {
    /// When it starts.
    time: Timestamp,
    /// The most agents online at any of its samples, which are a minute apart.
    online: i64,
    /// Events stored.
    events: i64,
    /// Connections, frames and events that were refused, by reason.
    refusals: BTreeMap<String, i64>,
}

pub(crate) struct Activity {
    store: Store,
    /// What this node has yet to store, by project and measure. Every measure is written in the
    /// source.
    unstored: Lock<HashMap<(Key<Project>, &'static str), u64>>,
}

impl Activity {
    pub(super) fn new(store: Store) -> Self {
        Self { store, unstored: Lock::default() }
    }

    pub(crate) fn stored(&self, project: Key<Project>, events: u64) {
        self.add(project, EVENTS, events);
    }

    pub(crate) fn refused(&self, project: Key<Project>, reason: &'static str, count: u64) {
        self.add(project, reason, count);
    }

    fn add(&self, project: Key<Project>, measure: &'static str, count: u64) {
        *self.unstored.lock().entry((project, measure)).or_default() += count;
    }

    pub(crate) async fn series(&self, project: Key<Project>, span: Span) -> Result<Series> {
        let (width, count) = match span {
            Span::Hour => (1, 60),
            Span::Day => (15, KEPT_MINUTES / 15),
        };
        let first = (this_minute() / width + 1 - count) * width;
        let start = |index| Timestamp::from_unix_ms((first + index * width) * MINUTE_MS);
        let mut steps: Vec<_> =
            (0..count).map(|index| Step { time: start(index), ..Step::default() }).collect();
        for reading in self.store.read().await?.activity(project, first).await? {
            // Another node's clock may be ahead.
            let step = &mut steps[((reading.minute - first) / width).min(count - 1) as usize];
            match reading.measure.as_str() {
                ONLINE => step.online = step.online.max(reading.amount),
                EVENTS => step.events += reading.amount,
                _ => *step.refusals.entry(reading.measure).or_default() += reading.amount,
            }
        }
        Ok(Series { step_seconds: width * 60, steps })
    }

    pub(crate) async fn keep_recording(self: Arc<Self>) {
        let mut sampled = None;
        loop {
            tokio::time::sleep(PAUSE).await;
            self.flush().await;
            let minute = this_minute();
            if sampled != Some(minute) {
                match self.sample(minute).await {
                    Ok(()) => sampled = Some(minute),
                    Err(error) => tracing::debug!(%error, "cannot count who is online"),
                }
            }
        }
    }

    pub(crate) async fn flush(&self) {
        let counts = std::mem::take(&mut *self.unstored.lock());
        if counts.is_empty() {
            return;
        }
        let minute = this_minute();
        let readings = counts.iter().map(|(&(project, measure), &count)| Reading {
            project,
            minute,
            measure: measure.into(),
            amount: count as i64,
        });
        let readings = readings.collect();
        let write = async {
            let tx = self.store.write_chore().await?;
            tx.add_activity(readings);
            tx.prune_activity(oldest_minute());
            tx.commit().await
        };
        if write.await.is_err() {
            for ((project, measure), count) in counts {
                self.add(project, measure, count);
            }
        }
    }

    /// Every node counts the whole cluster, so whichever is first has the minute.
    async fn sample(&self, minute: i64) -> Result<()> {
        let online = self.store.read().await?.online_by_project().await?;
        if online.is_empty() {
            return Ok(());
        }
        let reading =
            |(project, amount)| Reading { project, minute, measure: ONLINE.into(), amount };
        let tx = self.store.write_chore().await?;
        tx.offer_activity(online.into_iter().map(reading).collect());
        tx.prune_activity(oldest_minute());
        tx.commit().await
    }
}

fn oldest_minute() -> i64 {
    Timestamp::proven().unix_ms() / MINUTE_MS - KEPT_MINUTES
}

fn this_minute() -> i64 {
    Timestamp::now().unix_ms() / MINUTE_MS
}
