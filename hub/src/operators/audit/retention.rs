//! Deleting old audit entries, a few at a time. Every node that has a retention does it: each step
//! decides inside its transaction.
//!
//! A step checks the entries that it deletes. Otherwise it would wipe out the traces of tampering,
//! and whoever changed an entry's time could have the hub delete it.

use std::time::Duration;

use serde_json::json;

use crate::{
    base::{Result, Timestamp, time::SKEW},
    journal::{
        Journal,
        chain::{self, Position},
    },
    keys::Keys,
    model::{Actor, AuditRow, audit::ChainStart},
    store::{Db, Store},
};

const STEP_ROWS: i64 = 128;
const SHORTEST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// Pruning is audited too, but so seldom that it cannot keep itself busy.
const NOTE_EVERY: Duration = Duration::from_secs(86_400);

pub(super) struct Pruner {
    pub(super) store: Store,
    pub(super) keys: Keys,
    pub(super) journal: Journal,
    pub(super) retention: Duration,
}

enum Step {
    Pruned,
    NothingDue,
    /// At this entry.
    Broken(i64),
}

impl Pruner {
    pub(super) async fn keep_pruning(self) {
        let pause = (self.retention / 10).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        let mut reported = None;
        loop {
            match self.step().await {
                Ok(Step::Pruned) => continue,
                Ok(Step::Broken(entry)) if reported.replace(entry) != Some(entry) => {
                    tracing::error!(
                        entry,
                        "the audit log does not verify, so no more of it is deleted; run `lanyard audit verify`"
                    );
                }
                Ok(_) => {}
                Err(error) => tracing::warn!(%error, "cannot delete old audit entries"),
            }
            tokio::time::sleep(pause).await;
        }
    }

    async fn step(&self) -> Result<Step> {
        if self.due(&self.store.read().await?, 1).await?.1.is_empty() {
            return Ok(Step::NothingDue);
        }
        let mut tx = self.store.write_chore().await?;
        let (start, due) = self.due(&tx, STEP_ROWS).await?;
        let Some(time) = due.last().map(|(row, _)| row.time) else { return Ok(Step::NothingDue) };
        let keys = self.keys.as_of(&tx).await?;
        let (mut reached, mut noted_at) = (Position::default(), Timestamp::default());
        if let Some(start) = start {
            if !chain::is_in_force(&keys, &start) {
                return Ok(Step::Broken(start.number));
            }
            (reached, noted_at) =
                (Position { number: start.number, mac: start.link }, start.noted_at);
        }
        let first = reached.number + 1;
        for (row, mac) in due {
            if reached.advance(&keys, &row, mac).is_err() {
                return Ok(Step::Broken(reached.number + 1));
            }
        }

        let now = Timestamp::now();
        if now.since(noted_at).max(noted_at.since(now)) >= NOTE_EVERY {
            noted_at = now;
            let detail = json!({ "from": first, "retention_seconds": self.retention.as_secs() });
            self.journal
                .record(&mut tx, Actor::hub().did("audit.pruned", "audit").with(detail))
                .await?;
        }
        let Position { number, mac: link } = reached;
        tx.delete_audit(first..=number);
        chain::start_at(&keys, &tx, ChainStart { number, time, link, noted_at, mac: Vec::new() });
        tx.commit().await.map(|()| Step::Pruned)
    }

    /// Where the chain starts, and at most `most` entries from there that should go.
    async fn due(
        &self,
        db: &Db,
        most: i64,
    ) -> Result<(Option<ChainStart>, Vec<(AuditRow, Vec<u8>)>)> {
        let (start, _) = db.audit_start().await?;
        // A released node would take the log for broken.
        if !db.all_nodes_are_current().await? {
            return Ok((start, Vec::new()));
        }
        let deleted = start.as_ref().map_or(0, |start| start.number);
        let mut rows = db.audit_chain(deleted, most + 1).await?;
        // So the newest entry always stays, for the next one to be chained to.
        rows.pop();
        let (before, ahead) = (Timestamp::proven() - self.retention, Timestamp::now() + SKEW);
        let due = match rows.first() {
            // Entries from a clock that was ahead are older than the one that follows them.
            Some((oldest, _)) if oldest.time > ahead => {
                let next = db.next_audit_time(oldest.key, ahead).await?;
                let is_old = next.is_some_and(|time| time < before);
                rows.iter().take_while(|(row, _)| is_old && row.time > ahead).count()
            }
            _ => rows.iter().take_while(|(row, _)| row.time < before).count(),
        };
        rows.truncate(due);
        Ok((start, rows))
    }
}
