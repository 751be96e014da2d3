//! A request to queue a command, and whether an agent may be given it.

use std::time::Duration;

use super::{
    actor::Actor,
    agent::{Agent, AgentStatus},
    batch::{BatchKind, InBatch},
    command::{Brief, Command, CommandState},
    dispatch::Outgoing,
    key::Key,
    labels::Labels,
    metadata::Metadata,
    payload::Payload,
    policy::Policy,
    project::Project,
};
use crate::base::{Error, ErrorCode, Result, Timestamp, random};

/// For one agent, counting those that are sent and have not ended.
const MAX_OPEN: i64 = 1000;
const MAX_OPEN_BYTES: i64 = 64 << 20;

/// One request, on its way to one agent or many.
pub(crate) struct Order {
    pub(crate) project: Key<Project>,
    /// The project's defaults.
    pub(crate) policy: Policy,
    pub(crate) name: String,
    pub(crate) args: Payload,
    /// The digest of `args`, if they are stored once for all its commands.
    pub(crate) shared_args: Option<[u8; 32]>,
    pub(crate) ttl: Duration,
    pub(crate) timeout: Duration,
    pub(crate) retry: bool,
    pub(crate) sender: Actor,
    pub(crate) metadata: Metadata,
    pub(crate) batch: Option<BatchPlan>,
    pub(crate) idempotency_key: Option<String>,
    /// Tells a repeat from another request with the same idempotency key.
    pub(crate) fingerprint: Option<Vec<u8>>,
}

/// The batch that an order's commands belong to.
pub(crate) struct BatchPlan {
    pub(crate) id: String,
    /// `None` for a list of agents.
    pub(crate) selector: Option<String>,
    pub(crate) kind: BatchKind,
    pub(crate) retry_of: Option<String>,
    /// Not so if a release that kept no batches began it: its commands have not been counted.
    pub(crate) has_row: bool,
}

/// An agent, and how many open commands it had a moment ago.
#[derive(Clone, Copy)]
pub(crate) struct Backlog {
    pub(crate) agent: Key<Agent>,
    pub(crate) open: i64,
}

/// An agent, as far as it matters to giving it a command.
pub(crate) struct Recipient {
    pub(crate) id: String,
    pub(crate) name: String,
    pub(crate) status: AgentStatus,
    pub(crate) policy: Policy,
    pub(crate) labels: Labels,
    /// How many open commands it has, and the bytes of their arguments.
    pub(crate) open: i64,
    pub(crate) open_bytes: i64,
}

/// A command that has yet to be stored.
pub(crate) struct Accepted<'a> {
    pub(crate) brief: Brief,
    pub(crate) order: &'a Order,
    /// The agent's process, if the same transaction dispatches it.
    pub(crate) instance: Option<[u8; 16]>,
}

impl Order {
    pub(crate) fn batch_id(&self) -> Option<&String> {
        self.batch.as_ref().map(|batch| &batch.id)
    }

    /// Fails if `recipient` may not be given it.
    pub(crate) fn check(&self, recipient: &Recipient) -> Result<()> {
        let args_bytes = self.args.0.len() as i64;
        match recipient.status {
            AgentStatus::Revoked => return Err(Error::conflict("That agent is revoked.")),
            AgentStatus::Expired => return Err(Error::conflict("That agent has expired.")),
            AgentStatus::Active | AgentStatus::Frozen => {}
        }
        if !recipient.policy.clone().over(self.policy.clone()).allows_command(&self.name) {
            let detail = format!("The agent's policy does not allow the command {:?}.", self.name);
            return Err(Error::new(ErrorCode::CommandNotAllowed, detail));
        }
        if recipient.open >= MAX_OPEN || recipient.open_bytes + args_bytes > MAX_OPEN_BYTES {
            let detail = format!(
                "An agent takes {MAX_OPEN} unfinished commands, of {} MiB together. Wait, or cancel some.",
                MAX_OPEN_BYTES >> 20
            );
            return Err(Error::new(ErrorCode::LimitExceeded, detail));
        }
        Ok(())
    }

    /// Makes the command `key` for the agent `to`.
    pub(crate) fn accept(
        &self,
        key: Key<Command>,
        to: Key<Agent>,
        batch: Option<InBatch>,
    ) -> Accepted<'_> {
        let is_held = batch.is_some_and(InBatch::holds);
        let now = Timestamp::now();
        let brief = Brief {
            key,
            id: random::timed_id("cmd"),
            project: self.project,
            agent: to,
            name: self.name.clone(),
            state: if is_held { CommandState::Held } else { CommandState::Queued },
            attempts: 0,
            instance: None,
            started: false,
            retry: self.retry,
            cancel_requested: false,
            batch,
            passed_over: false,
            args_bytes: self.args.0.len() as i64,
            created_at: now,
            expires_at: now + self.ttl,
        };
        Accepted { brief, order: self, instance: None }
    }
}

impl Accepted<'_> {
    /// As its sender sees it.
    pub(crate) fn command(&self, recipient: &Recipient) -> Command {
        let Self { brief, order, .. } = self;
        Command {
            key: brief.key,
            id: brief.id.clone(),
            agent_id: recipient.id.clone(),
            agent_name: recipient.name.clone(),
            batch: order.batch_id().cloned(),
            name: order.name.clone(),
            args: order.args.clone(),
            state: brief.state,
            result: None,
            error: None,
            progress: None,
            sent_by: Some(order.sender.id.clone()),
            sent_by_name: order.sender.name.clone(),
            metadata: order.metadata.clone(),
            attempts: 0,
            retry: order.retry,
            cancel_requested: false,
            timeout: order.timeout,
            created_at: brief.created_at,
            expires_at: brief.expires_at,
            sent_at: None,
            started_at: None,
            finished_at: None,
        }
    }

    /// As its agent gets it.
    pub(crate) fn outgoing(&self) -> Outgoing {
        let (id, Order { name, args, timeout, .. }) = (self.brief.id.clone(), self.order);
        Outgoing { id, name: name.clone(), args: args.0.clone(), timeout: *timeout }
    }
}

pub(crate) fn key_reused() -> Error {
    Error::conflict("That `Idempotency-Key` came with a different request before. Use a new key.")
}
