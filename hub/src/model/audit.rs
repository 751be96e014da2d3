//! The audit log's rows, and the ways to search them.

use serde::Deserialize;
use utoipa::IntoParams;

use super::{key::Key, period::Period, project::Project};
use crate::base::Timestamp;

/// What an entry's MAC covers, together with the MAC before it.
#[derive(serde::Serialize)]
pub(crate) struct AuditRow {
    pub(crate) key: i64,
    pub(crate) time: Timestamp,
    pub(crate) project: Option<Key<Project>>,
    pub(crate) actor: String,
    pub(crate) address: Option<String>,
    pub(crate) action: String,
    pub(crate) target: Option<String>,
    pub(crate) detail: String,
}

/// Where the chain starts once retention has deleted its oldest entries.
pub(crate) struct ChainStart {
    /// These three are of the newest entry that was deleted. `link` was its MAC.
    pub(crate) number: i64,
    pub(crate) time: Timestamp,
    pub(crate) link: Vec<u8>,
    /// When the log last got an entry about its pruning.
    pub(crate) noted_at: Timestamp,
    /// Over the rest.
    pub(crate) mac: Vec<u8>,
}

/// A row with the names that people know its project and actor by.
pub(crate) struct NamedAuditRow {
    pub(crate) row: AuditRow,
    pub(crate) slug: Option<String>,
    pub(crate) actor_name: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct AuditFilter {
    /// Such as `agent.revoked`. A trailing `*` matches any ending.
    pub(crate) action: Option<String>,
    /// Who did it: an API key, person, enrolment token or agent, by id, name, email address or prefix.
    pub(crate) actor: Option<String>,
    /// What was changed, named in the same ways.
    pub(crate) target: Option<String>,
}

/// A filter whose names have been looked up. An entry must have one of each list's ids.
pub(crate) struct AuditSearch<'a> {
    pub(crate) project: Option<Key<Project>>,
    pub(crate) action: Option<&'a str>,
    pub(crate) actors: Option<Vec<String>>,
    pub(crate) targets: Option<Vec<String>>,
    pub(crate) period: Period,
}
