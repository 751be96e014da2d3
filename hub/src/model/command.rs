//! A command, and the states that it passes through.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{
    agent::Agent, batch::InBatch, key::Key, metadata::Metadata, output::Progress, payload::Payload,
    period::Period, project::Project,
};
use crate::base::Timestamp;

/// The error of a command that was cancelled with its sender's key.
pub(crate) const SENDER_LEAKED: &str = "The API key that sent it was revoked as leaked.";

/// A command and how far it has come.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Command {
    pub(crate) key: Key<Command>,
    /// Names it for good.
    pub id: String,
    /// The id of the agent that it is for.
    pub agent_id: String,
    /// That agent's name now.
    pub agent_name: String,
    pub(crate) batch: Option<String>,
    /// Which of the agent's handlers runs it.
    pub name: String,
    pub(crate) args: Payload,
    /// How far it has come.
    pub state: CommandState,
    /// What the agent answered.
    pub result: Option<Payload>,
    /// Why it did not succeed.
    pub error: Option<String>,
    /// How far its handler says that it has come.
    pub progress: Option<Progress>,
    /// The id of its sender, as the audit log has it.
    pub sent_by: Option<String>,
    pub(crate) sent_by_name: Option<String>,
    /// What its sender noted on it.
    pub metadata: Metadata,
    pub(crate) attempts: i64,
    pub(crate) retry: bool,
    pub(crate) cancel_requested: bool,
    pub(crate) timeout: Duration,
    pub(crate) created_at: Timestamp,
    pub(crate) expires_at: Timestamp,
    pub(crate) sent_at: Option<Timestamp>,
    pub(crate) started_at: Option<Timestamp>,
    pub(crate) finished_at: Option<Timestamp>,
}

/// How far a command has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum CommandState {
    /// Waiting for its agent.
    Queued,
    /// Given to one process of the agent.
    Sent,
    /// The agent says that it worked.
    Succeeded,
    /// The agent says that it did not.
    Failed,
    /// Never started.
    Expired,
    /// Never started, or stopped by the agent.
    Cancelled,
    /// Sent, and the outcome is unknown. A late result still settles it.
    Interrupted,
    /// Waiting for its batch to release it.
    Held,
}

impl CommandState {
    /// Whether there is nothing more to wait for.
    pub fn has_ended(self) -> bool {
        !matches!(self, Self::Held | Self::Queued | Self::Sent)
    }

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Queued => "queued",
            Self::Sent => "sent",
            Self::Succeeded => "succeeded",
            Self::Failed => "failed",
            Self::Expired => "expired",
            Self::Cancelled => "cancelled",
            Self::Interrupted => "interrupted",
            Self::Held => "held",
        }
    }
}

/// A command without its arguments and result: all that its next state depends on.
#[derive(Clone)]
pub(crate) struct Brief {
    pub(crate) key: Key<Command>,
    pub(crate) id: String,
    pub(crate) project: Key<Project>,
    pub(crate) agent: Key<Agent>,
    pub(crate) name: String,
    pub(crate) state: CommandState,
    pub(crate) attempts: i64,
    /// The process that it was last given to.
    pub(crate) instance: Option<[u8; 16]>,
    /// Whether that process has said so.
    pub(crate) started: bool,
    pub(crate) retry: bool,
    pub(crate) cancel_requested: bool,
    pub(crate) batch: Option<InBatch>,
    /// Its rollout released it while its agent was offline, so it has no place in the window.
    pub(crate) passed_over: bool,
    pub(crate) args_bytes: i64,
    pub(crate) created_at: Timestamp,
    pub(crate) expires_at: Timestamp,
}

/// How a command ends.
pub(crate) struct End<'a> {
    pub(crate) command: &'a Brief,
    pub(crate) state: CommandState,
    pub(crate) error: Option<&'a str>,
    pub(crate) result: Option<&'a [u8]>,
    /// It ended too soon for its agent to report its start.
    pub(crate) started_at_once: bool,
}

impl Brief {
    /// Ends in `state` if it was never sent. Otherwise it may have run, and only `interrupted` is
    /// true.
    fn end_without_result<'a>(&'a self, state: CommandState, why: &'a str) -> End<'a> {
        let state = if self.attempts == 0 { state } else { CommandState::Interrupted };
        End { command: self, state, error: Some(why), result: None, started_at_once: false }
    }

    pub(crate) fn is_with(&self, instance: [u8; 16]) -> bool {
        self.state == CommandState::Sent && self.instance == Some(instance)
    }

    /// Whether it may go to another process, although it may have run.
    pub(crate) fn may_run_again(&self, now: Timestamp) -> bool {
        self.retry && !self.cancel_requested && self.expires_at > now
    }

    pub(crate) fn is_job(&self) -> bool {
        self.batch.is_some_and(|batch| batch.is_job)
    }

    /// Whether it may go to another agent.
    pub(crate) fn may_move(&self, now: Timestamp) -> bool {
        self.is_job() && (self.attempts == 0 || self.may_run_again(now))
    }

    /// Whether its batch lets it be sent now.
    pub(crate) fn is_released(&self) -> bool {
        !self.passed_over && self.batch.is_none_or(|batch| batch.is_running)
    }

    /// As it is once it is queued again, or held if its batch decides when it goes. An attempt
    /// that never started does not count.
    pub(crate) fn taken_back(&self, may_have_run: bool) -> Self {
        let attempts = self.attempts - i64::from(self.state == CommandState::Sent && !may_have_run);
        let is_held = self.batch.is_some_and(InBatch::holds);
        let state = if is_held { CommandState::Held } else { CommandState::Queued };
        Self { state, attempts, started: false, passed_over: false, ..self.clone() }
    }

    pub(crate) fn expired(&self) -> End<'_> {
        self.end_without_result(CommandState::Expired, "It expired before the agent could take it.")
    }

    pub(crate) fn cancelled<'a>(&'a self, why: &'a str) -> End<'a> {
        self.end_without_result(CommandState::Cancelled, why)
    }

    pub(crate) fn forgotten(&self) -> End<'_> {
        self.interrupted(
            "The agent started it and has forgotten it, as after a revert to a snapshot.",
        )
    }

    pub(crate) fn interrupted<'a>(&'a self, why: &'a str) -> End<'a> {
        self.end_without_result(CommandState::Interrupted, why)
    }
}

#[derive(Default)]
pub(crate) struct CommandFilter {
    pub(crate) agent: Option<Key<Agent>>,
    pub(crate) batch: Option<String>,
    pub(crate) state: Option<CommandState>,
    /// The ids of which its sender must have one.
    pub(crate) senders: Option<Vec<String>>,
    pub(crate) period: Period,
}
