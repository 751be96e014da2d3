//! Deciding which agents get the commands that operators send.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use serde_json::{Value, json};

use super::batch::{ANSWER_WEIGHT, ROW_WEIGHT};
use crate::{
    base::{Error, Result},
    model::{
        Accepted, Actor, Agent, Backlog, Callers, Command, Entry, Key, Order, Recipient,
        order::key_reused,
    },
    store::{Tx, tables::commands::ByIdempotencyKey, together},
};

/// What counting one of an agent's open commands weighs.
const BACKLOG_WEIGHT: usize = 32;

/// A send to one agent, or one step of a send to many.
pub(crate) struct Sending {
    pub(crate) actor: Actor,
    pub(crate) order: Arc<Order>,
    pub(crate) agents: Vec<Backlog>,
    pub(crate) audit: Audit,
}

/// What the audit log gets if a command is new.
pub(crate) enum Audit {
    /// An entry for each.
    Command,
    /// One entry, with this detail, for the order's batch.
    Batch(Value),
    /// An earlier step has made the entry.
    Nothing,
}

/// What became of a send, for each of its agents.
pub(crate) type Placements = Vec<Result<Placed>>;

pub(crate) enum Placed {
    New(Box<Command>),
    /// An earlier request made it; this is its key.
    Before(Key<Command>),
}

impl Sending {
    /// What it weighs to give `order` to an agent that has `open` commands.
    pub(crate) fn weight_of_one(order: &Order, open: i64) -> usize {
        // Shared arguments are still copied for each connection, though not written.
        let args = order.args.0.len() / if order.shared_args.is_some() { 16 } else { 1 };
        2 * ROW_WEIGHT + args + BACKLOG_WEIGHT * open as usize
    }

    pub(super) fn weight(&self) -> usize {
        let each = self.agents.iter().map(|it| Self::weight_of_one(&self.order, it.open));
        let shared = self.order.shared_args.map_or(0, |_| self.order.args.0.len());
        ANSWER_WEIGHT + shared + each.sum::<usize>()
    }

    fn entry(&self, first: &Command) -> Option<Entry> {
        let (target, detail) = match &self.audit {
            Audit::Command => (&first.id, json!({ "name": first.name, "agent": first.agent_id })),
            Audit::Batch(detail) => (first.batch.as_ref()?, detail.clone()),
            Audit::Nothing => return None,
        };
        Some(self.actor.did("command.sent", target).within(self.order.project).with(detail))
    }
}

/// A round's sends, with what the tables say of their agents. Each send sees those before it.
pub(super) struct Placer<'a> {
    sends: &'a [&'a Sending],
    recipients: HashMap<Key<Agent>, Recipient>,
    earlier: ByIdempotencyKey,
    next_key: Key<Command>,
    accepted: Vec<Accepted<'a>>,
}

impl<'a> Placer<'a> {
    pub(super) async fn read(tx: &Tx, sends: &'a [&'a Sending]) -> Result<Self> {
        let (mut agents, mut repeatable) = (BTreeSet::new(), Vec::new());
        for Sending { order, agents: addressed, .. } in sends {
            for Backlog { agent, .. } in addressed {
                agents.insert(*agent);
                repeatable.extend(order.idempotency_key.as_deref().map(|key| (*agent, key)));
            }
        }
        let (recipients, earlier, next_key) = match sends {
            [] => (HashMap::new(), HashMap::new(), Key::UNASSIGNED),
            _ => together!(tx;
                tx.recipients(agents),
                tx.commands_by_idempotency_key(repeatable),
                tx.next_command_key(),
            )?,
        };
        Ok(Self { sends, recipients, earlier, next_key, accepted: Vec::new() })
    }

    /// Returns what became of each send, and the commands to store.
    pub(super) fn place(
        mut self,
        callers: &Callers,
        entries: &mut Vec<Entry>,
    ) -> (Vec<Result<Placements>>, Vec<Accepted<'a>>) {
        let outcomes = self.sends.iter().map(|sending| {
            callers.confirm(&sending.actor)?;
            let agents = sending.agents.iter();
            let placed: Vec<_> =
                agents.map(|to| self.place_one(&sending.order, to.agent)).collect();
            entries.extend(placed.iter().find_map(|placed| match placed {
                Ok(Placed::New(command)) => sending.entry(command),
                _ => None,
            }));
            Ok(placed)
        });
        (outcomes.collect(), self.accepted)
    }

    fn place_one(&mut self, order: &'a Order, to: Key<Agent>) -> Result<Placed> {
        let repeatable = order.idempotency_key.clone().map(|key| (to, key));
        match repeatable.as_ref().and_then(|key| self.earlier.get(key)) {
            Some((key, theirs)) if *theirs == order.fingerprint => return Ok(Placed::Before(*key)),
            Some(_) => return Err(key_reused()),
            None => {}
        }
        let recipient = self.recipients.get_mut(&to).ok_or_else(|| Error::not_found("agent"))?;
        let accepted = order.accept(self.next_key, to, recipient)?;
        let command = accepted.command(recipient);
        self.earlier.extend(repeatable.map(|key| (key, (command.key, order.fingerprint.clone()))));
        self.next_key = self.next_key.next();
        self.accepted.push(accepted);
        Ok(Placed::New(Box::new(command)))
    }
}
