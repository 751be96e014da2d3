//! Deleting old events, commands, batches and output, in steps small enough that nobody waits for them.

use std::time::Duration;

use crate::{
    base::{Result, Timestamp, time::SKEW},
    model::Batch,
    store::{
        Db, Store,
        tables::{
            ended_commands::{CommandBytes, Ended},
            events::RunSummary,
        },
        together,
    },
};

/// More than one transaction of the intake adds, so pruning keeps up with any load.
const STEP_ROWS: i64 = 1024;
const STEP_BYTES: i64 = 1 << 20;
const STEP_COMMANDS: i64 = 128;
const STEP_OUTCOMES: i64 = 2048;
/// Whatever the budget, a sender has this long to read its result.
const COMMANDS_KEPT_FOR: Duration = Duration::from_secs(2);
/// The rows of `command_bytes`, or of `output_bytes`, are added up into one when there are this many.
const MAX_SUMMANDS: i64 = 1000;
/// The least and the most time between two checks of one forgotten agent.
const CHECKS: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(86_400));

/// How long, and how much, history is kept.
#[derive(Clone, Copy)]
pub(crate) struct Retention {
    pub(crate) events: Duration,
    pub(crate) event_bytes: u64,
    pub(crate) commands: Duration,
    pub(crate) command_bytes: u64,
    pub(crate) output_bytes: u64,
}

pub(super) struct Pruner {
    retention: Retention,
    /// The oldest rows, up to this key, were stamped by a clock that was ahead. They are older than
    /// the row that follows them, and go when that is due.
    misdated_through: i64,
}

impl Pruner {
    pub(super) fn new(retention: Retention) -> Self {
        Self { retention, misdated_through: 0 }
    }

    /// Returns whether there may be more to do.
    pub(super) async fn prune_events(&mut self, store: &Store) -> Result<bool> {
        let db = store.read().await?;
        let first = db.oldest_events(self.misdated_through, 1).await?.pop();
        if first.as_ref().is_some_and(is_misdated) {
            let rows = db.oldest_events(self.misdated_through, STEP_ROWS).await?;
            let last = rows.into_iter().take_while(is_misdated).last();
            self.misdated_through = last.map_or(self.misdated_through, |row| row.last);
            return Ok(true);
        }
        let before = Timestamp::proven() - self.retention.events;
        let is_old = first.is_some_and(|row| row.received_at < before);
        if !is_old && excess(db.event_log().await?.bytes, self.retention.event_bytes) <= 0 {
            return Ok(false);
        }
        drop(db);

        let tx = store.write_chore().await?;
        let excess = excess(tx.event_log().await?.bytes, self.retention.event_bytes);
        let (mut through, mut freed) = (None, 0);
        for row in tx.oldest_events(0, STEP_ROWS).await? {
            let is_old = row.received_at < before || is_old && row.last <= self.misdated_through;
            if freed >= STEP_BYTES || freed >= excess && !is_old {
                break;
            }
            (through, freed) = (Some(row.last), freed + row.bytes);
        }
        let Some(through) = through else { return Ok(false) };
        tx.delete_events(through, freed);
        tx.commit().await.map(|()| true)
    }

    /// Returns whether there may be more to do.
    pub(super) async fn prune_commands(&self, store: &Store) -> Result<bool> {
        let (size, due) = self.due_commands(&store.read().await?, 1).await?;
        if due.is_empty() && size.rows < MAX_SUMMANDS {
            return Ok(false);
        }
        let tx = store.write_chore().await?;
        let (size, due) = self.due_commands(&tx, STEP_COMMANDS).await?;
        if size.rows > 1 {
            tx.add_up_command_bytes(size.bytes);
        }
        tx.delete_commands(&due);
        tx.commit().await.map(|()| true)
    }

    /// What all ended commands take, and at most `most` of them that should go.
    async fn due_commands(&self, db: &Db, most: i64) -> Result<(CommandBytes, Vec<Ended>)> {
        let (size, oldest) = together!(db; db.command_bytes(), db.oldest_ended_commands(most))?;
        let old = Timestamp::proven() - self.retention.commands;
        let read = Timestamp::now() - COMMANDS_KEPT_FOR;
        let (excess, mut freed) = (excess(size.bytes, self.retention.command_bytes), 0);
        let due = oldest.into_iter().take_while(|command| {
            let is_due = command.finished_at < if freed < excess { read.max(old) } else { old };
            let fits = freed < STEP_BYTES;
            freed += command.bytes;
            is_due && fits
        });
        Ok((size, due.collect()))
    }

    /// Returns whether there may be more to do.
    pub(super) async fn prune_batches(&self, store: &Store) -> Result<bool> {
        if self.due_batches(&store.read().await?, 1).await?.is_empty() {
            return Ok(false);
        }
        let tx = store.write_chore().await?;
        let due = self.due_batches(&tx, STEP_COMMANDS).await?;
        match due.last().filter(|last| last.commands.total() > STEP_OUTCOMES) {
            Some(large) if tx.delete_some_outcomes(large.key, STEP_OUTCOMES).await? => {}
            _ => tx.delete_batches(&due),
        }
        tx.commit().await.map(|()| true)
    }

    /// A batch goes by the same rules as a command, once those that ended before it have gone.
    async fn due_batches(&self, db: &Db, most: i64) -> Result<Vec<Batch>> {
        let mut oldest = db.oldest_finished_batches(most).await?;
        if oldest.is_empty() {
            return Ok(oldest);
        }
        let (size, commands) = together!(db; db.command_bytes(), db.oldest_ended_commands(1))?;
        let old = Timestamp::proven() - self.retention.commands;
        let read = commands
            .iter()
            .map(|it| it.finished_at)
            .fold(Timestamp::now() - COMMANDS_KEPT_FOR, Ord::min);
        let (excess, mut freed, mut rows) =
            (excess(size.bytes, self.retention.command_bytes), 0, 0);
        let due = oldest.iter().take_while(|batch| {
            let is_due = batch.finished_at < Some(if freed < excess { read.max(old) } else { old });
            let fits = freed < STEP_BYTES && rows < STEP_OUTCOMES;
            (freed, rows) = (freed + batch.bytes, rows + batch.commands.total());
            is_due && fits
        });
        oldest.truncate(due.count());
        Ok(oldest)
    }

    /// What is left of a forgotten agent goes with the last of its events and commands. Returns
    /// whether there may be more to do.
    pub(super) async fn prune_forgotten(&self, store: &Store) -> Result<bool> {
        let Retention { events, commands, .. } = self.retention;
        let checked_before =
            Timestamp::now() - (events.min(commands) / 4).clamp(CHECKS.0, CHECKS.1);
        let due = store.read().await?.unchecked_forgotten(checked_before, STEP_COMMANDS).await?;
        if due.is_empty() {
            return Ok(false);
        }
        let tx = store.write_chore().await?;
        tx.check_forgotten(&due);
        tx.commit().await.map(|()| due.len() as i64 == STEP_COMMANDS)
    }

    /// Output goes with its command, or sooner while all of it is over its budget. Returns whether
    /// there may be more to do.
    pub(super) async fn prune_output(&self, store: &Store) -> Result<bool> {
        let (due, _, rows) = self.due_output(&store.read().await?, 1).await?;
        if due.is_empty() && rows < MAX_SUMMANDS {
            return Ok(false);
        }
        let tx = store.write_chore().await?;
        let (due, left, _) = self.due_output(&tx, STEP_COMMANDS).await?;
        tx.delete_output(&due, left);
        tx.commit().await.map(|()| true)
    }

    /// At most `most` commands whose output should go, what would be left, and of how many rows
    /// that is the sum.
    async fn due_output(&self, db: &Db, most: i64) -> Result<(Vec<String>, i64, i64)> {
        let ((bytes, rows), oldest) = together!(db; db.output_bytes(), db.oldest_output(most))?;
        let (excess, mut freed, mut due) =
            (excess(bytes, self.retention.output_bytes), 0, Vec::new());
        for (command, log) in oldest {
            let is_abandoned = log.written_at == Timestamp::default();
            if freed >= STEP_BYTES || freed >= excess && !is_abandoned {
                break;
            }
            freed += log.size();
            due.push(command);
        }
        Ok((due, bytes - freed, rows))
    }
}

fn is_misdated(row: &RunSummary) -> bool {
    row.received_at > Timestamp::now() + SKEW
}

fn excess(bytes: i64, budget: u64) -> i64 {
    bytes.saturating_sub(i64::try_from(budget).unwrap_or(i64::MAX))
}
