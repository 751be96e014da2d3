//! Adding the agents that operators mint and that machines enrol.

use std::collections::{BTreeSet, HashMap, HashSet};

use lanyard_protocol::{AgentSecret, AgentToken};
use serde_json::json;

use super::event_batch::{ANSWER_WEIGHT, ROW_WEIGHT};
use crate::{
    base::{Error, Result, Timestamp},
    fleet::credentials,
    keys::Keys,
    model::{Actor, Agent, Callers, EnrollmentToken, Entry, Key, Project, agent::name_taken},
    store::{Tx, together},
};

pub(crate) struct Mint {
    pub(crate) actor: Actor,
    pub(crate) project: Key<Project>,
    /// It has no key yet.
    pub(crate) agent: Agent,
    pub(crate) token: AgentToken,
    pub(crate) secret: AgentSecret,
    /// The enrolment token that it takes a use of.
    pub(crate) source: Option<Key<EnrollmentToken>>,
    /// What a retry of the enrolment is recognised by.
    pub(crate) retry: Option<Vec<u8>>,
}

impl Mint {
    pub(super) fn weight(&self) -> usize {
        ANSWER_WEIGHT
            + (2 + self.agent.labels.len()) * ROW_WEIGHT
            + json!(self.agent.policy).to_string().len()
    }
}

/// A round's mints, with what the tables say of them. Each mint sees those before it.
pub(crate) struct Minter<'a> {
    mints: &'a [&'a Mint],
    names: HashSet<(Key<Project>, String)>,
    sources: HashMap<Key<EnrollmentToken>, EnrollmentToken>,
    next_key: Key<Agent>,
}

impl<'a> Minter<'a> {
    pub(crate) async fn read(tx: &Tx, mints: &'a [&'a Mint]) -> Result<Self> {
        let wanted: Vec<_> = mints.iter().map(|mint| (mint.project, &*mint.agent.name)).collect();
        let sources: BTreeSet<_> = mints.iter().filter_map(|mint| mint.source).collect();
        let (names, sources, next_key) = match mints {
            [] => (HashSet::new(), Vec::new(), Key::UNASSIGNED),
            _ => together!(tx;
                tx.names_in_use(&wanted),
                tx.enrollment_tokens_to_use(sources),
                tx.next_agent_key(),
            )?,
        };
        let sources = sources.into_iter().map(|source| (source.key, source)).collect();
        Ok(Self { mints, names, sources, next_key })
    }

    /// Returns what became of each mint.
    pub(crate) fn add(
        mut self,
        keys: &Keys,
        tx: &Tx,
        callers: &Callers,
        entries: &mut Vec<Entry>,
    ) -> Vec<Result<Agent>> {
        let outcomes: Vec<_> = self.mints.iter().map(|mint| self.admit(callers, mint)).collect();
        let (mut agents, mut credentials) = (Vec::new(), Vec::new());
        for (mint, outcome) in self.mints.iter().zip(&outcomes) {
            let Ok(agent) = outcome else { continue };
            agents.push((mint.project, agent, mint.retry.as_deref()));
            credentials.push((agent.key, credentials::seal(keys, &mint.token, &mint.secret)));
            let detail = json!({ "name": agent.name, "enrollment_token": agent.enrollment_token });
            entries
                .push(mint.actor.did("agent.created", &agent.id).within(mint.project).with(detail));
        }
        tx.add_agents(&agents);
        tx.add_credentials(credentials);
        self.sources.values().for_each(|source| tx.set_enrollment_uses(source));
        outcomes
    }

    fn admit(&mut self, callers: &Callers, mint: &Mint) -> Result<Agent> {
        callers.confirm(&mint.actor)?;
        let source = mint.source.map(|key| self.sources.get_mut(&key));
        let source =
            source.map(|it| it.ok_or_else(|| Error::not_found("enrolment token"))).transpose()?;
        source.as_ref().map(|source| source.status.check()).transpose()?;
        if !self.names.insert((mint.project, mint.agent.name.clone())) {
            return Err(name_taken(&mint.agent.name));
        }
        source.into_iter().for_each(EnrollmentToken::take_use);
        let key = self.next_key;
        self.next_key = key.next();
        Ok(Agent { key, created_at: Timestamp::now(), ..mint.agent.clone() })
    }
}
