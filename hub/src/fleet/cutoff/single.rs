//! Cutting off agents that are asked for one by one. All that are waiting share a transaction.

use std::collections::HashSet;

use super::bar::{Cut, Target, bar};
use crate::{
    base::{Error, Result},
    fleet::{agents, ending},
    journal::Journal,
    model::{Actor, Agent, Key, Project},
    store::{Store, together},
};

pub(super) struct Request {
    pub(super) actor: Actor,
    pub(super) project: Key<Project>,
    pub(super) reference: String,
    pub(super) cut: Cut,
}

/// Answers each with the agent, and with whether it may have commands left to end.
pub(super) async fn cut_each(
    (store, journal): (Store, Journal),
    requests: Vec<Request>,
) -> Result<Vec<Result<(Agent, bool)>>> {
    let mut tx = store.write_first(&Actor::hub()).await?;
    let named: Vec<_> = requests.iter().map(|it| (it.project, &*it.reference)).collect();
    let (callers, found, step, ()) = together!(tx;
        tx.callers_behind(requests.iter().map(|it| &it.actor).collect()),
        tx.agents_named(&named),
        tx.step_size(),
        journal.read_ahead(&tx),
    )?;

    let (mut outcomes, mut targets, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
    for (Request { actor, project, cut, .. }, agent) in requests.iter().zip(&found) {
        let agent = agent.as_ref().filter(|agent| actor.reach.has_agent(&agent.labels));
        let agent = callers.confirm(actor).and(agent.ok_or_else(|| Error::not_found("agent")));
        outcomes.push(agent.and_then(|agent| {
            let is_done = match cut {
                Cut::Freeze => {
                    agents::check_unrevoked(agent).map(|()| agent.frozen_at.is_some())?
                }
                _ => agent.revoked_at.is_some(),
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
