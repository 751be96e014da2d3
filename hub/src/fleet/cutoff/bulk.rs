//! Cutting off all the agents that match.

use super::{
    Cutoff,
    bar::{Cut, Target, bar},
};
use crate::{
    base::Result,
    fleet::selection::{BulkOutcome, BulkRequest, Selection},
    model::{Actor, AgentStatus, Key, Project},
    store::together,
};

impl Cutoff {
    /// Bars the agents in steps, and only then ends their commands. After an error some may be
    /// done, and repeating it does the rest.
    pub(crate) async fn cut_many(
        &self,
        actor: &Actor,
        project: Key<Project>,
        request: BulkRequest,
        cut: Cut,
    ) -> Result<BulkOutcome> {
        let statuses: &[_] = match cut {
            Cut::Freeze => &[AgentStatus::Active],
            _ => &[AgentStatus::Active, AgentStatus::Frozen, AgentStatus::Expired],
        };
        let mut selection =
            Selection::start((&self.store, actor, project), request, statuses).await?;
        let mut with_commands = Vec::new();
        while let Some(found) = selection.next().await? {
            let ending = if cut == Cut::Freeze { Vec::new() } else { found.clone() };
            let mut tx = self.store.write_second(actor).await?;
            let (agents, busy, ()) = together!(tx;
                tx.agents_among(project, &selection.filter, &found),
                tx.agents_with_commands(Some(ending)),
                self.journal.read_ahead(&tx),
            )?;
            let targets = agents.iter().map(|agent| Target { actor, project, agent, cut });
            let revoked = bar(&self.journal, &mut tx, targets.collect()).await?;
            tx.commit().await?;
            with_commands.extend(revoked.into_iter().filter(|agent| busy.contains(agent)));
            selection.count(agents);
        }
        self.end_commands(actor, &with_commands).await;
        Ok(selection.outcome)
    }
}
