//! All that is needed to check operators' credentials, for many at once.

use std::collections::BTreeSet;

use super::{sessions, users};
use crate::{
    base::Result,
    model::{Actor, CallerId, Callers, Principal},
    store::{Db, row::Row, sql::sql, together},
};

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
        let role = |row: &mut Row| Ok((row.take()?, row.take()?, row.take()?));
        let (keys, sessions, users, roles) = together!(self;
            self.api_keys_by_prefix(prefixes),
            sessions.among(logins.iter().copied()).all(self, sessions::session),
            of_logins(users::SELECT, "id").all(self, users::user),
            of_logins("SELECT account, project, role FROM members", "account").all(self, role),
        )?;
        Ok(Callers::new(keys, sessions, users, roles))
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
