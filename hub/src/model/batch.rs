//! One send to many, and the states that it passes through.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{key::Key, metadata::Metadata, payload::Payload, project::Project, rollout::Rollout};
use crate::base::{Error, Result, Timestamp};

/// A batch that stays paused or halted for this long is cancelled.
const LONGEST_STOP: Duration = Duration::from_secs(7 * 86_400);
/// One that has been waiting this long for the rest of its commands has lost its sender.
const LONGEST_GROWTH_PAUSE: Duration = Duration::from_secs(60);

/// A send to many, and how far it has come.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Batch {
    pub(crate) key: Key<Batch>,
    /// Names it for good.
    pub id: String,
    pub(crate) project: Key<Project>,
    /// The name of its command.
    pub name: String,
    /// `None` for a list of agents.
    pub(crate) selector: Option<String>,
    pub(crate) kind: BatchKind,
    pub(crate) ttl: Duration,
    pub(crate) timeout: Duration,
    pub(crate) retry: bool,
    pub(crate) retry_of: Option<String>,
    pub(crate) fingerprint: Option<Vec<u8>>,
    /// With its request.
    pub(crate) bytes: i64,
    pub(crate) created_at: Timestamp,
    /// When it last gained commands, until it has them all.
    pub(crate) grown_at: Option<Timestamp>,
    /// How far it has come.
    pub state: BatchState,
    /// Why it halted or was cancelled.
    pub reason: Option<String>,
    pub(crate) retried_as: Option<String>,
    /// The failures before it was last resumed.
    pub(crate) forgiven: i64,
    /// Running commands from this key on have yet to be asked to stop.
    pub(crate) stop_from: Option<i64>,
    pub(crate) stopped_at: Option<Timestamp>,
    /// When it ends by itself.
    pub(crate) due_at: Option<Timestamp>,
    pub(crate) finished_at: Option<Timestamp>,
    /// Of the commands that exist.
    pub(crate) commands: BatchCounts,
    pub(crate) version: i64,
}

/// How far a batch has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum BatchState {
    /// Its commands go out as their agents and its rollout allow.
    Running,
    /// An operator has stopped it for now.
    Paused,
    /// Too many of its commands have failed.
    Halted,
    /// It starts nothing more.
    Cancelled,
    /// All its commands have ended, well or not.
    Finished,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BatchKind {
    /// Every agent gets its command at once.
    Plain,
    Rollout(Rollout),
    /// Any one agent gets it. Until one does, there is no command.
    Job,
}

/// How many of a batch's commands are in each state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, ToSchema)]
#[non_exhaustive]
#[allow(missing_docs)] // The names are those of `CommandState`.
pub struct BatchCounts {
    pub held: i64,
    pub queued: i64,
    pub sent: i64,
    pub succeeded: i64,
    pub failed: i64,
    pub expired: i64,
    pub cancelled: i64,
    pub interrupted: i64,
}

/// The parts of a batch that may be large.
pub(crate) struct BatchRequest {
    pub(crate) sent_by: String,
    pub(crate) sent_by_name: Option<String>,
    pub(crate) metadata: Metadata,
    pub(crate) args: Payload,
}

/// What a command needs to know of its batch.
#[derive(Clone, Copy)]
pub(crate) struct InBatch {
    pub(crate) key: Key<Batch>,
    pub(crate) is_rollout: bool,
    pub(crate) is_job: bool,
    pub(crate) is_running: bool,
}

impl InBatch {
    /// Whether a command has to be released before it may be queued.
    pub(crate) fn holds(self) -> bool {
        self.is_rollout || self.is_job || !self.is_running
    }
}

impl BatchState {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Paused => "paused",
            Self::Halted => "halted",
            Self::Cancelled => "cancelled",
            Self::Finished => "finished",
        }
    }
}

impl BatchKind {
    pub(crate) fn rollout(self) -> Option<Rollout> {
        if let Self::Rollout(rollout) = self { Some(rollout) } else { None }
    }
}

impl BatchCounts {
    /// All of them.
    pub fn total(&self) -> i64 {
        self.open() + self.succeeded + self.failures() + self.expired + self.cancelled
    }

    pub(crate) fn open(&self) -> i64 {
        self.held + self.queued + self.sent
    }

    fn failures(&self) -> i64 {
        self.failed + self.interrupted
    }
}

impl Batch {
    /// How many of its commands are in each state. A job that no agent has taken counts as one.
    pub fn counts(&self) -> BatchCounts {
        let none = BatchCounts::default();
        match self.state {
            _ if !self.lacks_its_command() => self.commands,
            BatchState::Cancelled => BatchCounts { cancelled: 1, ..none },
            BatchState::Finished => BatchCounts { expired: 1, ..none },
            _ => BatchCounts { held: 1, ..none },
        }
    }

    pub(crate) fn lacks_its_command(&self) -> bool {
        self.kind == BatchKind::Job && self.commands.total() == 0
    }

    pub(crate) fn membership(&self) -> InBatch {
        InBatch {
            key: self.key,
            is_rollout: self.kind.rollout().is_some(),
            is_job: self.kind == BatchKind::Job,
            is_running: self.state == BatchState::Running,
        }
    }

    /// Whether a wait for it is over: it is not running, or else not the version that was `seen`.
    pub(crate) fn has_news(&self, seen: Option<i64>) -> bool {
        seen.map_or(self.state != BatchState::Running, |version| version != self.version)
    }

    pub(crate) fn is_overdue(&self, now: Timestamp) -> bool {
        self.due_at.is_some_and(|due| due <= now && !due.is_in_doubt())
    }

    /// Whether its sender is still adding commands.
    pub(crate) fn is_growing(&self, now: Timestamp) -> bool {
        self.grown_at.is_some_and(|at| now.since(at) < LONGEST_GROWTH_PAUSE)
    }

    /// How many of its commands may be under way now.
    pub(crate) fn window(&self) -> Option<i64> {
        self.kind.rollout()?.window(self.commands.total(), self.commands.succeeded)
    }

    /// Why it has to halt, if it does.
    pub(crate) fn verdict(&self) -> Option<String> {
        let failures = self.commands.failures() - self.forgiven;
        self.kind.rollout()?.verdict(self.commands.succeeded, failures)
    }

    /// Returns whether anything changed, as do the next two.
    pub(crate) fn pause(&mut self) -> Result<bool> {
        match self.state {
            BatchState::Running => self.stop(BatchState::Paused, None),
            BatchState::Paused | BatchState::Halted => return Ok(false),
            BatchState::Cancelled | BatchState::Finished => return Err(self.cannot("paused")),
        }
        Ok(true)
    }

    pub(crate) fn resume(&mut self) -> Result<bool> {
        match self.state {
            BatchState::Running => return Ok(false),
            BatchState::Paused => {}
            BatchState::Halted => self.forgiven = self.commands.failures(),
            BatchState::Cancelled | BatchState::Finished => return Err(self.cannot("resumed")),
        }
        (self.state, self.reason, self.stopped_at) = (BatchState::Running, None, None);
        self.due_at = self.due_at.filter(|_| self.kind == BatchKind::Job);
        Ok(true)
    }

    /// Also asks its running commands to stop. One that has ended stays as it is.
    pub(crate) fn cancel(&mut self) -> bool {
        if self.finished_at.is_some() {
            return false;
        }
        self.give_up("An operator cancelled it.".to_owned());
        self.stop_from = Some(0);
        true
    }

    /// It starts nothing more, and what is running runs on.
    pub(crate) fn give_up(&mut self, reason: String) {
        if !matches!(self.state, BatchState::Cancelled | BatchState::Finished) {
            (self.state, self.reason, self.due_at) = (BatchState::Cancelled, Some(reason), None);
            self.stopped_at.get_or_insert_with(Timestamp::now);
        }
    }

    pub(crate) fn halt(&mut self, reason: String) {
        self.stop(BatchState::Halted, Some(reason));
    }

    /// Nothing of it is open any more.
    pub(crate) fn finish(&mut self) {
        if self.state != BatchState::Cancelled {
            (self.state, self.stopped_at) = (BatchState::Finished, None);
        }
        (self.finished_at, self.due_at, self.stop_from) = (Some(Timestamp::now()), None, None);
    }

    fn stop(&mut self, state: BatchState, reason: Option<String>) {
        let now = Timestamp::now();
        (self.state, self.reason, self.stopped_at) = (state, reason, Some(now));
        // A job is due when its TTL is over, whatever its state.
        self.due_at.get_or_insert(now + LONGEST_STOP);
    }

    fn cannot(&self, what: &str) -> Error {
        Error::conflict(format!("The batch is {}, so it cannot be {what}.", self.state.as_str()))
    }
}
