//! All that is needed to check operators' credentials, for many at once.

use std::collections::BTreeSet;

use super::{sessions, users};
use crate::{
    base::Result,
    model::{Actor, CallerId, Callers, Principal, principal::Membership},
    store::{Db, row::Row, sql::sql, together},
};

const MEMBERSHIPS: &str = "SELECT account, project, role,
    (SELECT require_second_factor FROM projects WHERE key = members.project) FROM members";

/// Who needs a second factor for all that they do. A hub owner can reach any project by way of a
/// key or a backup, so one project's requirement binds them everywhere.
const BOUND_EVERYWHERE: &str = "AND ((SELECT require_second_factor FROM hub_rules) = 1
    OR hub_owner = 1 AND EXISTS (SELECT key FROM projects WHERE require_second_factor = 1))";

impl Db {
    pub(crate) async fn callers(&self, ids: Vec<&CallerId>) -> Result<Callers> {
        let (mut prefixes, mut logins) = (BTreeSet::new(), BTreeSet::new());
        for id in ids {
            match id {
                CallerId::Key(prefix) => prefixes.insert(&**prefix),
                CallerId::Session(id) => logins.insert(&**id),
            };
        }
        let of_logins = |select: &str, column: &str| {
            let query =
                sql(format!("{select} WHERE {column} IN (SELECT account FROM sessions WHERE id"));
            query.among(logins.iter().copied()).push(")")
        };
        let sessions = sql(format!("SELECT {} FROM sessions WHERE id", sessions::COLUMNS));
        let role = |row: &mut Row| {
            let (user, project, role) = (row.take()?, row.take()?, row.take()?);
            Ok((user, Membership { project, role, requires_second_factor: row.take()? }))
        };
        // Users before sessions: whoever is seen with a new second factor is seen with its session.
        let (keys, users, sessions, roles, bound) = together!(self;
            self.api_keys_by_prefix(prefixes),
            of_logins(users::SELECT, "id").all(self, users::user),
            sessions.among(logins.iter().copied()).all(self, sessions::session),
            of_logins(MEMBERSHIPS, "account").all(self, role),
            of_logins("SELECT id FROM users", "id").push(BOUND_EVERYWHERE).all(self, Row::take),
        )?;
        Ok(Callers::new(keys, sessions, users, roles, bound))
    }

    /// The same caller as the tables have them now. A change that goes by more than one scope
    /// starts with this, so nobody whose access is gone gets a last key or invitation through.
    pub(crate) async fn caller_now(&self, caller: &Principal) -> Result<Principal> {
        let id = caller.id();
        self.callers(vec![&id]).await?.principal(&id, caller.actor.address)
    }

    /// What it takes to [confirm](Callers::confirm) these actors.
    pub(crate) async fn callers_behind(&self, actors: Vec<&Actor>) -> Result<Callers> {
        let permits = actors.into_iter().filter_map(|actor| actor.permit.as_ref());
        self.callers(permits.map(|permit| &permit.caller).collect()).await
    }
}
