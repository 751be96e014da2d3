//! Freezing and revoking. Once one of these has committed, [`intake`](super::intake) stores
//! nothing more from the agent and dispatches nothing more to it.

use std::collections::{BTreeMap, HashSet};

use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::{agents, ending, presence};
use crate::{
    base::{Cursor, Error, Result, queues::Batcher},
    journal::Journal,
    model::{Actor, Agent, AgentFilter, AgentStatus, Key, Project, Selector, Signal},
    store::{Store, Tx, together},
};

/// How many single cuts share a transaction.
const AT_ONCE: usize = 64;
const MAX_NAMED: usize = 1000;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Cut {
    Freeze,
    Revoke,
}

/// With both a selector and an enrolment token, an agent must match both.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct BulkRequest {
    selector: Option<Selector>,
    /// An enrolment token's id.
    enrollment_token: Option<String>,
    /// Only say who would be affected.
    #[serde(default)]
    dry_run: bool,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct BulkOutcome {
    count: usize,
    dry_run: bool,
    /// The first 1000.
    agents: Vec<AgentName>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct AgentName {
    id: String,
    name: String,
}

/// A cut of one agent, as it is asked for.
struct Request {
    actor: Actor,
    project: Key<Project>,
    reference: String,
    cut: Cut,
}

/// A cut that is to be made.
struct Target<'a> {
    actor: &'a Actor,
    project: Key<Project>,
    agent: &'a Agent,
    cut: Cut,
}

pub(crate) struct Cutoff {
    store: Store,
    journal: Journal,
    /// Answers with the agent, and with whether it may have commands left to end.
    single: Batcher<Request, Result<(Agent, bool)>>,
}

impl Cutoff {
    pub(super) fn new(store: Store, journal: Journal) -> Self {
        let single = Batcher::new((store.clone(), journal.clone()), AT_ONCE, cut_each);
        Self { store, journal, single }
    }

    /// Doing it again changes nothing.
    pub(crate) async fn cut(
        &self,
        actor: &Actor,
        project: Key<Project>,
        reference: &str,
        cut: Cut,
    ) -> Result<Agent> {
        let request = Request { actor: actor.clone(), project, reference: reference.into(), cut };
        let (agent, has_commands) = self.single.ask(&actor.id, request).await??;
        self.end_commands(actor, has_commands.then_some(agent.key).as_slice()).await;
        Ok(agent)
    }

    pub(crate) async fn unfreeze(
        &self,
        actor: &Actor,
        project: Key<Project>,
        reference: &str,
    ) -> Result<Agent> {
        let mut tx = self.store.write(actor).await?;
        let agent = agents::find_unrevoked(&tx, project, reference).await?;
        if agent.frozen_at.is_none() {
            return Ok(agent);
        }
        tx.set_frozen(&[agent.key], false);
        let entry = actor.did("agent.unfrozen", &agent.id).with(json!({ "name": agent.name }));
        self.journal.record(&mut tx, entry.within(project)).await?;
        agents::commit_change(tx, project, &agent).await
    }

    /// Bars the agents in steps, and only then ends their commands. After an error some may be
    /// done, and repeating it does the rest.
    pub(crate) async fn cut_many(
        &self,
        actor: &Actor,
        project: Key<Project>,
        request: BulkRequest,
        cut: Cut,
    ) -> Result<BulkOutcome> {
        let BulkRequest { selector, enrollment_token, dry_run } = request;
        // A dry run cuts nobody off, and waits with the other searches.
        let search = async || match dry_run {
            true => self.store.search(actor).await,
            false => self.store.search_first(actor).await,
        };
        let db = search().await?;
        if let Some(id) = &enrollment_token {
            let token = db.enrollment_token(project, id).await?;
            token.ok_or_else(|| Error::not_found("enrolment token"))?;
        } else if selector.is_none() {
            return Err(Error::invalid("Give a `selector`, an `enrollment_token` or both."));
        }
        let step = if dry_run { MAX_NAMED } else { db.step_size().await? };
        drop(db);
        let statuses = match cut {
            Cut::Freeze => vec![AgentStatus::Active],
            Cut::Revoke => vec![AgentStatus::Active, AgentStatus::Frozen, AgentStatus::Expired],
        };
        let filter = AgentFilter { selector, enrollment_token, statuses, ..Default::default() };

        let mut outcome = BulkOutcome { count: 0, dry_run, agents: Vec::new() };
        let (mut after, mut with_commands) = (Cursor::default(), Vec::new());
        loop {
            // The search may pass over the whole table, so it stays outside the write.
            let mut agents = search().await?.agents(project, &filter, after, step as i64).await?;
            let Some(last) = agents.last() else { break };
            after = last.key.cursor();
            if !dry_run {
                let keys: Vec<_> = agents.iter().map(|agent| agent.key).collect();
                let (mut tx, busy) = (self.store.write_second(actor).await?, Some(keys.clone()));
                let (current, busy, ()) = together!(tx;
                    tx.agents_by_key(keys),
                    tx.agents_with_commands(busy),
                    self.journal.read_ahead(&tx, true, true),
                )?;
                agents = current;
                agents.retain(|agent| filter.statuses.contains(&agent.status));
                let targets = agents.iter().map(|agent| Target { actor, project, agent, cut });
                bar(&self.journal, &mut tx, targets.collect()).await?;
                tx.commit().await?;
                with_commands.extend(busy.into_iter().filter(|_| cut == Cut::Revoke));
            }
            outcome.count += agents.len();
            let named = agents.into_iter().take(MAX_NAMED - outcome.agents.len());
            outcome.agents.extend(named.map(|agent| AgentName { id: agent.id, name: agent.name }));
        }
        self.end_commands(actor, &with_commands).await;
        Ok(outcome)
    }

    /// The agents are revoked whether or not this works, and housekeeping does what is left.
    async fn end_commands(&self, actor: &Actor, agents: &[Key<Agent>]) {
        if let Err(error) = ending::end_abandoned(&self.store, actor, agents).await {
            tracing::warn!(%error, "cannot end the commands of revoked agents yet");
        }
    }
}

/// One transaction for all the single cuts that are waiting.
async fn cut_each(
    (store, journal): (Store, Journal),
    requests: Vec<Request>,
) -> Result<Vec<Result<(Agent, bool)>>> {
    let mut tx = store.write_first(&Actor::hub()).await?;
    let named: Vec<_> = requests.iter().map(|it| (it.project, &*it.reference)).collect();
    let (callers, found, step, ()) = together!(tx;
        tx.callers_behind(requests.iter().map(|it| &it.actor).collect()),
        tx.agents_named(&named),
        tx.step_size(),
        journal.read_ahead(&tx, true, true),
    )?;

    let (mut outcomes, mut targets, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
    for (Request { actor, project, cut, .. }, agent) in requests.iter().zip(&found) {
        let agent =
            callers.confirm(actor).and(agent.as_ref().ok_or_else(|| Error::not_found("agent")));
        outcomes.push(agent.and_then(|agent| {
            let is_done = match cut {
                Cut::Freeze => {
                    agents::check_unrevoked(agent).map(|()| agent.frozen_at.is_some())?
                }
                Cut::Revoke => agent.revoked_at.is_some(),
            };
            if !is_done && seen.insert((agent.key, *cut)) {
                targets.push(Target { actor, project: *project, agent, cut: *cut });
            }
            Ok(agent.key)
        }));
    }
    let revoked = bar(&journal, &mut tx, targets).await?;
    let more = ending::end_some_abandoned(&mut tx, &revoked, step).await?;
    let agents = tx.agents_by_key(outcomes.iter().flatten().copied().collect()).await?;
    tx.commit().await?;

    let answer = |key| {
        let agent =
            agents.iter().find(|it| it.key == key).ok_or_else(|| Error::not_found("agent"))?;
        Ok((agent.clone(), more && revoked.contains(&key)))
    };
    Ok(outcomes.into_iter().map(|outcome| outcome.and_then(answer)).collect())
}

/// All that must hold once a cut is answered, which leaves out ending commands. Returns those who
/// are revoked.
async fn bar(
    journal: &Journal,
    tx: &mut Tx,
    mut targets: Vec<Target<'_>>,
) -> Result<Vec<Key<Agent>>> {
    // An agent that is both frozen and revoked is revoked last.
    targets.sort_by_key(|target| target.cut);
    let (mut frozen, mut revoked) = (Vec::new(), Vec::new());
    let (mut online, mut entries) = (BTreeMap::new(), Vec::new());
    for Target { actor, project, agent, cut } in targets {
        let (keys, action, reason) = match cut {
            Cut::Freeze => (&mut frozen, "agent.frozen", "frozen"),
            Cut::Revoke => (&mut revoked, "agent.revoked", "revoked"),
        };
        keys.push(agent.key);
        online.extend(agent.online.then_some((agent.key, reason)));
        entries
            .push(actor.did(action, &agent.id).within(project).with(json!({ "name": agent.name })));
        tx.signal(Signal::Agent(agent.key));
    }
    tx.set_frozen(&frozen, true);
    tx.set_revoked(&revoked);
    tx.abandon_queues(&revoked);
    presence::go_offline(tx, online).await?;
    journal.record_all(tx, entries).await.map(|()| revoked)
}
