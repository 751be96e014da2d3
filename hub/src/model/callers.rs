//! What the tables held, at one moment, about the credentials of some operators.

use std::{
    collections::{HashMap, HashSet},
    net::IpAddr,
};

use super::{
    actor::{Actor, CallerId},
    api_key::StoredApiKey,
    principal::{Membership, Principal, key_rotated},
    session::Session,
    user::User,
};
use crate::base::{Error, Result};

pub(crate) struct Callers {
    /// By each of their prefixes.
    keys: HashMap<String, StoredApiKey>,
    /// These three by id: the session's, and the user's.
    sessions: HashMap<String, Session>,
    users: HashMap<String, User>,
    roles: HashMap<String, Vec<Membership>>,
    /// The users who need a second factor for all that they do.
    bound_everywhere: HashSet<String>,
}

impl Callers {
    pub(crate) fn new(
        keys: Vec<StoredApiKey>,
        sessions: Vec<Session>,
        users: Vec<User>,
        roles: Vec<(String, Membership)>,
        bound_everywhere: Vec<String>,
    ) -> Self {
        let mut callers = Self {
            keys: HashMap::new(),
            sessions: sessions.into_iter().map(|session| (session.id.clone(), session)).collect(),
            users: users.into_iter().map(|user| (user.id.clone(), user)).collect(),
            roles: HashMap::new(),
            bound_everywhere: bound_everywhere.into_iter().collect(),
        };
        for key in keys {
            if let Some((old, _)) = &key.previous {
                callers.keys.insert(old.prefix.clone(), key.clone());
            }
            callers.keys.insert(key.current.prefix.clone(), key);
        }
        for (user, membership) in roles {
            callers.roles.entry(user).or_default().push(membership);
        }
        callers
    }

    pub(crate) fn key(&self, prefix: &str) -> Option<&StoredApiKey> {
        self.keys.get(prefix)
    }

    pub(crate) fn session(&self, id: &str) -> Option<&Session> {
        self.sessions.get(id)
    }

    /// Makes all the checks that can change after a credential's text has been verified.
    pub(crate) fn principal(&self, id: &CallerId, address: Option<IpAddr>) -> Result<Principal> {
        match id {
            CallerId::Key(prefix) => Principal::of_key(
                self.key(prefix).ok_or_else(key_rotated)?.clone(),
                prefix,
                address,
            ),
            CallerId::Session(id) => {
                let session = self.session(id).filter(|session| !session.is_over());
                let session = session.ok_or_else(session_ended)?;
                let user = self.users.get(&session.user).ok_or_else(session_ended)?;
                // Only a released node that was taken for dead can have started such a session.
                if user.second_factor && !session.gave_code {
                    return Err(session_ended());
                }
                let roles = self.roles.get(&user.id).map_or(&[][..], Vec::as_slice);
                let is_bound = self.bound_everywhere.contains(&user.id);
                Ok(Principal::of_session(user.clone(), session.clone(), roles, is_bound, address))
            }
        }
    }

    /// Checks that `actor` still holds what their permit names, if they have one.
    pub(crate) fn confirm(&self, actor: &Actor) -> Result<()> {
        let Some(permit) = &actor.permit else { return Ok(()) };
        self.principal(&permit.caller, actor.address)?
            .require(permit.scope, permit.project)
            .map(drop)
    }
}

pub(crate) fn session_ended() -> Error {
    Error::invalid_credential("This login has ended, or is not one of this hub's. Log in again.")
}
