//! Queueing a command for one agent, or for all that match a selector.

use std::time::Duration;

use lanyard_protocol::{FRAME_OVERHEAD, MAX_NAME_BYTES, is_valid_name};
use serde::Serialize;
use serde_json::json;
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use super::{Commands, Seen, immediate};
use crate::{
    base::{Cursor, Error, ErrorCode, Result, Timestamp, random, text::check_idempotency_key},
    fleet::agents,
    model::{
        Actor, Agent, AgentFilter, AgentStatus, Command, CommandState, Key, Payload, Project,
        Selector, Signal,
    },
    store::Tx,
};

/// For one agent, counting those that are sent and have not ended.
const MAX_OPEN: i64 = 1000;
const MAX_OPEN_BYTES: i64 = 64 << 20;
const MAX_SPAN: Duration = Duration::from_secs(365 * 86_400);
/// What the other fields of a `command` frame can take.
const ENVELOPE_BYTES: usize = FRAME_OVERHEAD + MAX_NAME_BYTES + 96;
/// One transaction of a send to many.
const STEP_AGENTS: usize = 256;
const STEP_BYTES: usize = 1 << 20;
const MAX_NAMED: usize = 1000;

/// A command to send. Start from [`NewCommand::new`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NewCommand {
    name: String,
    args: Payload,
    /// How long it may wait for its agent. An hour by default.
    pub ttl: Duration,
    /// How long it may run. A minute by default.
    pub timeout: Duration,
    /// Whether it goes to the agent's next process if the first one vanishes, and so may run twice.
    pub retry: bool,
    /// Sending again with the same key gives the same command instead of a second one.
    pub idempotency_key: Option<String>,
}

impl NewCommand {
    /// Fails if `args` cannot be encoded.
    pub fn new(name: impl Into<String>, args: &(impl Serialize + ?Sized)) -> Result<Self> {
        Ok(Self {
            name: name.into(),
            args: Payload::encode(args)?,
            ttl: Duration::from_secs(3600),
            timeout: Duration::from_secs(60),
            retry: false,
            idempotency_key: None,
        })
    }

    fn check(&self, max_frame_bytes: u32) -> Result<()> {
        if !is_valid_name(&self.name) {
            return Err(Error::invalid(format!(
                "`name` takes 1 to {MAX_NAME_BYTES} bytes without control characters."
            )));
        }
        if [self.ttl, self.timeout].iter().any(|span| span.as_millis() == 0 || *span > MAX_SPAN) {
            let most = MAX_SPAN.as_secs();
            return Err(Error::invalid(format!(
                "`ttl_seconds` and `timeout_seconds` take 1 to {most}."
            )));
        }
        self.idempotency_key.as_deref().map(check_idempotency_key).transpose()?;
        let (size, room) = (self.args.0.len(), max_frame_bytes as usize - ENVELOPE_BYTES);
        if size > room {
            let detail = format!("`args` takes {size} bytes, and a frame has room for {room}.");
            return Err(Error::new(ErrorCode::TooLarge, detail));
        }
        Ok(())
    }

    /// Tells a repeat from another request with the same idempotency key.
    fn fingerprint(&self, selector: Option<&Selector>) -> Option<Vec<u8>> {
        self.idempotency_key.as_ref()?;
        let (ttl, timeout) = (self.ttl.as_millis(), self.timeout.as_millis());
        let fields =
            json!([self.name, ttl, timeout, self.retry, selector.map(Selector::to_string)]);
        Some(
            Sha256::new()
                .chain_update(fields.to_string())
                .chain_update(&self.args.0)
                .finalize()
                .to_vec(),
        )
    }
}

/// What a send to many did.
#[derive(Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct CommandBatch {
    /// The id that its commands are listed by.
    pub batch: String,
    /// How many agents have the command.
    pub count: usize,
    /// How many match the selector and do not.
    pub skipped_count: usize,
    /// The first 1000 of those.
    skipped: Vec<Skipped>,
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Skipped {
    agent_id: String,
    agent_name: String,
    /// The code that sending to this agent alone would fail with.
    code: &'static str,
}

/// One request, on its way to one agent or many.
struct Order<'a> {
    project: &'a Project,
    new: &'a NewCommand,
    fingerprint: Option<Vec<u8>>,
    batch: Option<&'a str>,
}

enum Placed {
    New(Box<Command>),
    /// An earlier request made it; this is its key.
    Before(Key<Command>),
}

impl Commands {
    pub(crate) async fn send(
        &self,
        actor: &Actor,
        project: &Project,
        reference: &str,
        new: NewCommand,
    ) -> Result<Seen> {
        new.check(self.max_frame_bytes)?;
        let order = Order { project, new: &new, fingerprint: new.fingerprint(None), batch: None };
        let mut tx = self.store.write().await?;
        let at = self.store.signals().now();
        let agent = agents::find(&mut tx, project.key, reference).await?;
        let (key, missing) = (agent.key, || Error::not_found("command"));
        let command = match order.place(&mut tx, &[agent]).await?.pop().ok_or_else(missing)?? {
            Placed::Before(key) => {
                tx.commands_by_key(vec![key]).await?.pop().ok_or_else(missing)?
            }
            Placed::New(command) => {
                let detail = json!({ "name": command.name, "agent": command.agent_id });
                let entry = actor.did("command.sent", &command.id).within(project.key).with(detail);
                self.journal.record(&mut tx, entry).await?;
                immediate::commit(&self.connections, tx, key).await?;
                *command
            }
        };
        Ok(Seen { command, at })
    }

    /// Works in steps. After an error, repeating it with its idempotency key does the rest.
    pub(crate) async fn send_many(
        &self,
        actor: &Actor,
        project: &Project,
        selector: Selector,
        new: NewCommand,
    ) -> Result<CommandBatch> {
        new.check(self.max_frame_bytes)?;
        let id = match &new.idempotency_key {
            Some(key) => {
                let digest = Sha256::new()
                    .chain_update(project.key.number().to_be_bytes())
                    .chain_update(key);
                format!("bat_{}", hex::encode(&digest.finalize()[..10]))
            }
            None => random::id("bat"),
        };
        let fingerprint = new.fingerprint(Some(&selector));
        let begun = self.store.read().await?.batch_start(&id).await?;
        if begun.as_ref().is_some_and(|(_, earlier)| *earlier != fingerprint) {
            return Err(key_reused());
        }
        let detail = json!({ "name": new.name, "selector": selector.to_string() });
        let mut entry = Some(actor.did("command.sent", &id).within(project.key).with(detail));
        let filter = AgentFilter {
            selector: Some(selector),
            statuses: vec![AgentStatus::Active, AgentStatus::Frozen],
            // A repeat is not for agents that came later.
            created_by: begun.map(|(started, _)| started),
            ..AgentFilter::default()
        };
        let order = Order { project, new: &new, fingerprint, batch: Some(&id) };
        let step = (STEP_BYTES / new.args.0.len().max(1)).clamp(1, STEP_AGENTS) as i64;

        let mut batch =
            CommandBatch { batch: id.clone(), count: 0, skipped_count: 0, skipped: Vec::new() };
        let mut after = Cursor::default();
        loop {
            let found = self.store.read().await?.agents(project.key, &filter, after, step).await?;
            let Some(last) = found.last() else { return Ok(batch) };
            after = last.key.cursor();
            let mut tx = self.store.write_bulk().await?;
            let agents = tx.agents_by_key(found.iter().map(|agent| agent.key).collect()).await?;
            let placed = order.place(&mut tx, &agents).await?;
            for (agent, placed) in agents.iter().zip(&placed) {
                if let Ok(Placed::New(_)) = placed {
                    tx.signal(Signal::Queue(agent.key));
                    if let Some(entry) = entry.take() {
                        self.journal.record(&mut tx, entry).await?;
                    }
                }
            }
            tx.commit().await?;
            for (agent, placed) in agents.into_iter().zip(placed) {
                batch.note(agent, placed.err());
            }
        }
    }
}

impl CommandBatch {
    fn note(&mut self, agent: Agent, refusal: Option<Error>) {
        let Some(refusal) = refusal else { return self.count += 1 };
        self.skipped_count += 1;
        if self.skipped.len() < MAX_NAMED {
            let code = refusal.code().as_str();
            self.skipped.push(Skipped { agent_id: agent.id, agent_name: agent.name, code });
        }
    }
}

impl Order<'_> {
    /// Queues the command for each agent that may have it, and says of each what happened. It
    /// wakes no connection.
    async fn place(&self, tx: &mut Tx, agents: &[Agent]) -> Result<Vec<Result<Placed>>> {
        let keys: Vec<_> = agents.iter().map(|agent| agent.key).collect();
        let earlier = match &self.new.idempotency_key {
            Some(key) => tx.commands_with_key(key, &keys).await?,
            None => Default::default(),
        };
        let backlogs = tx.backlogs(&keys).await?;
        let mut placed: Vec<_> = agents
            .iter()
            .map(|agent| match earlier.get(&agent.key) {
                Some((key, theirs)) if *theirs == self.fingerprint => Ok(Placed::Before(*key)),
                Some(_) => Err(key_reused()),
                None => self.prepare(agent, backlogs.get(&agent.key).copied().unwrap_or_default()),
            })
            .collect();
        let mut new = Vec::new();
        for (agent, placed) in keys.into_iter().zip(&mut placed) {
            if let Ok(Placed::New(command)) = placed {
                new.push((agent, &mut **command));
            }
        }
        let (key, fingerprint) = (self.new.idempotency_key.as_deref(), self.fingerprint.as_deref());
        tx.add_commands(self.project.key, key, fingerprint, new).await?;
        Ok(placed)
    }

    fn prepare(&self, agent: &Agent, (open, open_bytes): (i64, i64)) -> Result<Placed> {
        let new = self.new;
        match agent.status {
            AgentStatus::Revoked => return Err(Error::conflict("That agent is revoked.")),
            AgentStatus::Expired => return Err(Error::conflict("That agent has expired.")),
            AgentStatus::Active | AgentStatus::Frozen => {}
        }
        if !agent.policy.clone().over(self.project.policy.clone()).allows_command(&new.name) {
            let detail = format!("The agent's policy does not allow the command {:?}.", new.name);
            return Err(Error::new(ErrorCode::CommandNotAllowed, detail));
        }
        if open >= MAX_OPEN || open_bytes + new.args.0.len() as i64 > MAX_OPEN_BYTES {
            let detail = format!(
                "An agent takes {MAX_OPEN} unfinished commands, of {} MiB together. Wait, or cancel some.",
                MAX_OPEN_BYTES >> 20
            );
            return Err(Error::new(ErrorCode::LimitExceeded, detail));
        }
        let now = Timestamp::now();
        Ok(Placed::New(Box::new(Command {
            key: Key::UNASSIGNED,
            id: random::id("cmd"),
            agent_id: agent.id.clone(),
            agent_name: agent.name.clone(),
            batch: self.batch.map(str::to_owned),
            name: new.name.clone(),
            args: new.args.clone(),
            state: CommandState::Queued,
            result: None,
            error: None,
            attempts: 0,
            retry: new.retry,
            cancel_requested: false,
            timeout: new.timeout,
            created_at: now,
            expires_at: now + new.ttl,
            sent_at: None,
            finished_at: None,
        })))
    }
}

fn key_reused() -> Error {
    Error::conflict("That `Idempotency-Key` came with a different request before. Use a new key.")
}
