//! An agent's limits beside its use of them, as the API shows them.

use serde::Serialize;
use utoipa::ToSchema;

use super::agents;
use crate::{
    base::{Result, Timestamp},
    model::{Actor, Agent, Key, Policy, Project, TokenHolder, Volume},
    store::{Db, Store},
};

#[derive(Serialize, ToSchema)]
pub(crate) struct Limits {
    /// The policy in force: the agent's own, over its project's.
    policy: Policy,
    day: Period,
    month: Period,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Period {
    events: u64,
    bytes: u64,
    max_events: Option<u64>,
    max_bytes: Option<u64>,
    resets_at: Timestamp,
}

pub(crate) struct Quotas {
    pub(super) store: Store,
}

impl Quotas {
    /// For an operator.
    pub(crate) async fn of_agent(
        &self,
        actor: &Actor,
        project: &Project,
        reference: &str,
    ) -> Result<Limits> {
        let db = self.store.read().await?;
        let agent = agents::find(&db, actor, project.key, reference).await?;
        limits(&db, agent.key, agent.policy.over(project.policy.clone())).await
    }

    /// For the agent itself.
    pub(crate) async fn of_holder(
        &self,
        TokenHolder { access, .. }: &TokenHolder,
    ) -> Result<Limits> {
        limits(&self.store.read().await?, access.agent, Policy::clone(&access.policy)).await
    }
}

async fn limits(db: &Db, agent: Key<Agent>, policy: Policy) -> Result<Limits> {
    let mut usage = db.ledgers(vec![agent]).await?.remove(&agent).unwrap_or_default().usage;
    usage.advance(Timestamp::now());
    let period = |Volume { events, bytes }, max_events, max_bytes, resets_at| Period {
        events,
        bytes,
        max_events,
        max_bytes,
        resets_at,
    };
    let (end_of_day, end_of_month) =
        (usage.counted_at.end_of_day(), usage.counted_at.end_of_month());
    Ok(Limits {
        day: period(usage.day, policy.daily_events, policy.daily_bytes, end_of_day),
        month: period(usage.month, policy.monthly_events, policy.monthly_bytes, end_of_month),
        policy,
    })
}
