//! Queueing a command for one agent, or for all that match a selector.

use std::{sync::Arc, time::Duration};

use lanyard_protocol::{FRAME_OVERHEAD, MAX_NAME_BYTES, is_valid_name};
use serde::Serialize;
use serde_json::json;
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use super::{Commands, Seen};
use crate::{
    base::{Cursor, Error, ErrorCode, Result, random, text::check_idempotency_key},
    fleet::intake::{
        ROUND_REQUESTS,
        sends::{Audit, Placed, Sending},
    },
    model::{
        Actor, Agent, AgentFilter, AgentStatus, Backlog, Order, Payload, Project, Selector,
        order::key_reused,
    },
    store::together,
};

const MAX_SPAN: Duration = Duration::from_secs(365 * 86_400);
/// What the other fields of a `command` frame can take.
const ENVELOPE_BYTES: usize = FRAME_OVERHEAD + MAX_NAME_BYTES + 96;
/// A batch stores arguments of this size and more once.
const SHARED_FROM_BYTES: usize = 128;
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

    fn into_order(self, project: &Project, selector: Option<&Selector>) -> Order {
        let Self { name, args, ttl, timeout, retry, idempotency_key } = self;
        let fingerprint = idempotency_key.as_ref().map(|_| {
            let selector = selector.map(Selector::to_string);
            let fields = json!([name, ttl.as_millis(), timeout.as_millis(), retry, selector]);
            Sha256::new().chain_update(fields.to_string()).chain_update(&args.0).finalize().to_vec()
        });
        let batch = selector.map(|_| match &idempotency_key {
            Some(key) => {
                let project = project.key.number().to_be_bytes();
                let digest = Sha256::new().chain_update(project).chain_update(key).finalize();
                format!("bat_{}", hex::encode(&digest[..10]))
            }
            None => random::id("bat"),
        });
        let (project, policy) = (project.key, project.policy.clone());
        Order {
            project,
            policy,
            name,
            args,
            shared_args: None,
            ttl,
            timeout,
            retry,
            batch,
            idempotency_key,
            fingerprint,
        }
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

impl Commands {
    pub(crate) async fn send(
        &self,
        actor: &Actor,
        project: &Project,
        reference: &str,
        new: NewCommand,
    ) -> Result<Seen> {
        new.check(self.max_frame_bytes)?;
        let agent = self.backlogs.ask(&actor.id, (project.key, reference.to_owned())).await?;
        let agents = vec![agent.ok_or_else(|| Error::not_found("agent"))?];
        let (order, at) = (Arc::new(new.into_order(project, None)), self.store.signals().now());
        let sending = Sending { actor: actor.clone(), order, agents, audit: Audit::Command };
        let command = match self.intake.send(sending).await?.pop().transpose()? {
            Some(Placed::New(command)) => Some(*command),
            Some(Placed::Before(key)) => self.by_key.ask(&actor.id, key).await?,
            None => None,
        };
        Ok(Seen { command: command.ok_or_else(|| Error::not_found("command"))?, at })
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
        let mut order = new.into_order(project, Some(&selector));
        let id = order.batch.clone().unwrap_or_default();
        let (begun, may_share) = {
            let db = self.store.read().await?;
            together!(db; db.batch_start(&id), db.all_nodes_share_args())?
        };
        let shared = Some(&order.args.0).filter(|it| may_share && it.len() >= SHARED_FROM_BYTES);
        order.shared_args = shared.map(|args| Sha256::digest(args).into());
        let order = Arc::new(order);
        if begun.as_ref().is_some_and(|(_, earlier)| *earlier != order.fingerprint) {
            return Err(key_reused());
        }
        let mut detail = Some(json!({ "name": order.name, "selector": selector.to_string() }));
        let filter = AgentFilter {
            selector: Some(selector),
            statuses: vec![AgentStatus::Active, AgentStatus::Frozen],
            // A repeat is not for agents that came later.
            created_by: begun.map(|(started, _)| started),
            ..AgentFilter::default()
        };

        let mut batch = CommandBatch { batch: id, count: 0, skipped_count: 0, skipped: Vec::new() };
        let mut after = Cursor::default();
        loop {
            let (found, agents) = self.next_step(actor, &order, &filter, after).await?;
            let Some(last) = found.last() else { return Ok(batch) };
            after = last.key.cursor();
            let audit = detail.clone().map_or(Audit::Nothing, Audit::Batch);
            let sending = Sending { actor: actor.clone(), order: order.clone(), agents, audit };
            for (agent, placed) in found.into_iter().zip(self.intake.send(sending).await?) {
                detail.take_if(|_| matches!(placed, Ok(Placed::New(_))));
                batch.note(agent, placed.err());
            }
        }
    }

    /// As many matching agents after `after` as one round has room for, and their backlogs.
    async fn next_step(
        &self,
        actor: &Actor,
        order: &Order,
        filter: &AgentFilter,
        after: Cursor,
    ) -> Result<(Vec<Agent>, Vec<Backlog>)> {
        let most = (ROUND_REQUESTS / Sending::weight_of_one(order, 0)).max(1);
        let db = self.store.search(actor).await?;
        let found = db.agents(order.project, filter, after, most as i64).await?;
        let named: Vec<_> = found.iter().map(|agent| (order.project, &*agent.id)).collect();
        let (backlogs, mut weight) = (db.backlogs(&named).await?, 0);
        let step = found.into_iter().zip(backlogs).map_while(|(agent, backlog)| {
            let backlog = backlog.unwrap_or(Backlog { agent: agent.key, open: 0 });
            let fits = weight < ROUND_REQUESTS;
            weight += Sending::weight_of_one(order, backlog.open);
            fits.then_some((agent, backlog))
        });
        Ok(step.unzip())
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
