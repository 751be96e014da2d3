//! Deciding which agents get the commands that operators send.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use serde_json::{Value, json};

use super::{
    batches::Register,
    event_batch::{ANSWER_WEIGHT, ROW_WEIGHT},
};
use crate::{
    base::{Error, Result},
    model::{
        Accepted, Agent, Backlog, Callers, Command, Entry, InBatch, Key, Order, Recipient, Skips,
        order::key_reused,
    },
    store::{Tx, tables::commands::ByIdempotencyKey, together},
};

/// What counting one of an agent's open commands weighs.
const BACKLOG_WEIGHT: usize = 32;

/// A send to one agent, or one step of a send to many.
pub(crate) struct Sending {
    pub(crate) order: Arc<Order>,
    pub(crate) agents: Vec<Backlog>,
    pub(crate) audit: Audit,
    /// For a batch's last step, which has no agents: those that its steps have skipped.
    pub(crate) last: Option<Skips>,
}

/// What the audit log gets if a command or a job is new.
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
        let shared = self.order.batch.as_ref().map_or(0, |_| self.order.args.0.len());
        ANSWER_WEIGHT + shared + each.sum::<usize>()
    }

    /// `first` is the first command that it has made.
    fn entry(&self, first: Option<&Command>) -> Option<Entry> {
        let (target, detail) = match &self.audit {
            Audit::Command => {
                (&first?.id, json!({ "name": first?.name, "agent": first?.agent_id }))
            }
            Audit::Batch(_) if first.is_none() && self.last.is_none() => return None,
            Audit::Batch(detail) => (self.order.batch_id()?, detail.clone()),
            Audit::Nothing => return None,
        };
        Some(self.order.sender.did("command.sent", target).within(self.order.project).with(detail))
    }
}

/// A round's sends, with what the tables say of their agents. Each send sees those before it.
pub(super) struct Placer<'a> {
    sends: &'a [&'a Sending],
    recipients: HashMap<Key<Agent>, Recipient>,
    earlier: ByIdempotencyKey,
    next_key: Key<Command>,
    batches: Register<'a>,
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
        let next_key = async {
            if sends.is_empty() { Ok(Key::UNASSIGNED) } else { tx.next_command_key().await }
        };
        let (recipients, earlier, next_key, batches) = together!(tx;
            tx.recipients(agents),
            tx.commands_by_idempotency_key(repeatable),
            next_key,
            Register::read(tx, sends.iter().map(|sending| &*sending.order)),
        )?;
        Ok(Self { sends, recipients, earlier, next_key, batches, accepted: Vec::new() })
    }

    /// Stores the batches. Returns what became of each send, and the commands to store.
    pub(super) fn place(
        mut self,
        tx: &mut Tx,
        callers: &Callers,
        entries: &mut Vec<Entry>,
    ) -> (Vec<Result<Placements>>, Vec<Accepted<'a>>) {
        let outcomes = self.sends.iter().map(|sending| {
            callers.confirm(&sending.order.sender)?;
            self.place_all(sending, entries)
        });
        let outcomes = outcomes.collect();
        self.batches.write(tx);
        (outcomes, self.accepted)
    }

    fn place_all(&mut self, sending: &'a Sending, entries: &mut Vec<Entry>) -> Result<Placements> {
        let (order, mut batch) = (&*sending.order, None);
        if let Some(plan) = order.batch.as_ref().filter(|plan| plan.has_row) {
            let Some(growing) = self.batches.step(order, plan, sending.last.as_ref())? else {
                return Ok(Vec::new());
            };
            batch = Some(growing.membership());
        }
        let placed: Vec<_> =
            sending.agents.iter().map(|to| self.place_one(order, batch, to.agent)).collect();
        entries.extend(sending.entry(placed.iter().find_map(|placed| match placed {
            Ok(Placed::New(command)) => Some(&**command),
            _ => None,
        })));
        Ok(placed)
    }

    fn place_one(
        &mut self,
        order: &'a Order,
        batch: Option<InBatch>,
        to: Key<Agent>,
    ) -> Result<Placed> {
        let recipient = self.recipients.get_mut(&to);
        let recipient = recipient.filter(|it| order.sender.reach.has_agent(&it.labels));
        let recipient = recipient.ok_or_else(|| Error::not_found("agent"))?;
        let repeatable = order.idempotency_key.clone().map(|key| (to, key));
        match repeatable.as_ref().and_then(|key| self.earlier.get(key)) {
            Some((key, theirs)) if *theirs == order.fingerprint => return Ok(Placed::Before(*key)),
            Some(_) => return Err(key_reused()),
            None => {}
        }
        order.check(recipient)?;
        let accepted = order.accept(self.next_key, to, batch);
        recipient.open += 1;
        recipient.open_bytes += accepted.brief.args_bytes;
        let command = accepted.command(recipient);
        self.earlier.extend(repeatable.map(|key| (key, (command.key, order.fingerprint.clone()))));
        self.next_key = self.next_key.next();
        self.accepted.push(accepted);
        Ok(Placed::New(Box::new(command)))
    }
}
