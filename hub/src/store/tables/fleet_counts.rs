//! How many agents of each kind a project has, without a pass over them all.

use super::matching::{Matching, has_status};
use crate::{
    base::Result,
    model::{AgentFilter, AgentStatus, FleetCounts, Key, Project},
    store::{Db, row::Row, sql::sql},
};

impl Db {
    pub(crate) async fn fleet_counts(&self, project: Key<Project>) -> Result<FleetCounts> {
        let mut query = sql("SELECT c.agents, c.online, c.revoked");
        for status in [AgentStatus::Frozen, AgentStatus::Expired] {
            query = query.push(", (SELECT COUNT(*) FROM agents a WHERE a.project = c.project AND");
            query = has_status(query, status).push(")");
        }
        let query = query.push(
            ", (SELECT COUNT(*) FROM agents a WHERE a.project = c.project
                AND a.bad_signature_at IS NOT NULL AND a.revoked_at IS NULL)
             + (SELECT COUNT(*) FROM presence p WHERE p.cloned_at IS NOT NULL AND c.project =
                (SELECT project FROM agents a WHERE a.key = p.agent
                    AND a.bad_signature_at IS NULL AND a.revoked_at IS NULL))
             FROM fleet_counts c WHERE c.project = ?",
        );
        let read = |row: &mut Row| {
            Ok(FleetCounts {
                agents: row.take()?,
                online: row.take()?,
                revoked: row.take()?,
                frozen: row.take()?,
                expired: row.take()?,
                flagged: row.take()?,
            })
        };
        Ok(query.bind(project).optional(self, read).await?.unwrap_or_default())
    }

    /// As [`fleet_counts`](Self::fleet_counts) for some agents, which takes a pass over them.
    pub(crate) async fn fleet_counts_among(
        &self,
        project: Key<Project>,
        among: &AgentFilter,
    ) -> Result<FleetCounts> {
        let count = async |filter: AgentFilter| {
            Matching::new("COUNT(*)", project, &filter).all().scalar(self).await
        };
        let having = |status| AgentFilter { statuses: vec![status], ..among.clone() };
        Ok(FleetCounts {
            agents: count(among.clone()).await?,
            online: count(AgentFilter { online: Some(true), ..among.clone() }).await?,
            frozen: count(having(AgentStatus::Frozen)).await?,
            revoked: count(having(AgentStatus::Revoked)).await?,
            expired: count(having(AgentStatus::Expired)).await?,
            flagged: count(AgentFilter { flagged: Some(true), ..among.clone() }).await?,
        })
    }

    /// The projects that have agents online, each with how many.
    pub(crate) async fn online_by_project(&self) -> Result<Vec<(Key<Project>, i64)>> {
        let query = sql("SELECT project, online FROM fleet_counts WHERE online > 0");
        query.all(self, |row| Ok((row.take()?, row.take()?))).await
    }
}
