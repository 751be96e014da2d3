//! A live rotation, from the connection's side: the offer, and the agent's yes or no.
//!
//! The hub stores a second credential and sends only the salt that it derives from. Both work until
//! the agent connects with the new one, so a failure at any step leaves it one that does.

use std::collections::{HashSet, hash_map};

use serde_json::json;

use crate::{
    base::{Error, Result},
    fleet::{
        connections::{ConnectionHandle, Notice},
        credentials,
    },
    keys::Keys,
    model::{Access, Entry, Signal, credential::Offered},
    store::{Tx, together},
};

#[derive(Default)]
pub(super) struct Rotations<'a> {
    pub(super) offers: Vec<(&'a ConnectionHandle, &'a Access, &'a mut Option<Notice>)>,
    /// Each with the agent's reason.
    pub(super) declined: Vec<(&'a ConnectionHandle, &'a Access, &'a str)>,
    /// These have proved the offered credential, so their agents' others retire.
    pub(super) completed: Vec<&'a ConnectionHandle>,
}

impl Rotations<'_> {
    pub(super) async fn write(
        mut self,
        keys: &Keys,
        tx: &mut Tx,
        entries: &mut Vec<Entry>,
    ) -> Result<()> {
        self.offer(keys, tx).await?;
        self.decline(tx, entries).await?;
        for connection in self.completed {
            tx.make_current(connection.agent, &connection.credential_id, None);
            tx.signal(Signal::Agent(connection.agent));
            let detail = json!({ "credential": connection.credential_id, "live": true });
            entries.push(connection.did("agent.rotated").with(detail));
        }
        Ok(())
    }

    /// The salt stays the same until the rotation is complete, because the agent may have saved
    /// what it stands for.
    async fn offer(&mut self, keys: &Keys, tx: &Tx) -> Result<()> {
        let connections: Vec<_> = self.offers.iter().map(|(connection, ..)| *connection).collect();
        let (mut offers, holders) = together!(tx;
            tx.offers(connections.iter().map(|it| it.agent).collect()),
            tx.token_holders(connections.iter().map(|it| &*it.credential_id).collect()),
        )?;
        let mut offered = Vec::new();
        for (connection, access, notice) in &mut self.offers {
            let Some(due) = access.rotate_at() else { continue };
            if access.rotation_asked_at.is_none() {
                tx.set_rotation(connection.agent, due, None);
            }
            let offer = match offers.entry(connection.agent) {
                hash_map::Entry::Occupied(offer) => *offer.get(),
                hash_map::Entry::Vacant(place) => {
                    let missing = || Error::unavailable("a credential in use is missing");
                    let current = holders.get(&*connection.credential_id).ok_or_else(missing)?;
                    let secret = credentials::secret(keys, &current.credential).await?;
                    let (next, _) = credentials::successor(keys, &current.credential.id, &secret);
                    let offer = *place.insert(Offered::Salt(next.salt));
                    offered.push((connection.agent, next));
                    offer
                }
            };
            if let Offered::Salt(salt) = offer {
                **notice = Some(Notice::Offer(salt));
            }
        }
        tx.offer_credentials(offered, None);
        Ok(())
    }

    /// Only an agent's first refusal is audited.
    async fn decline(&self, tx: &Tx, entries: &mut Vec<Entry>) -> Result<()> {
        let agents =
            tx.agents_by_key(self.declined.iter().map(|(it, ..)| it.agent).collect()).await?;
        let told =
            agents.iter().filter(|it| it.rotation.as_ref().is_some_and(|r| r.reason.is_some()));
        let mut told: HashSet<_> = told.map(|agent| agent.key).collect();
        for (connection, access, reason) in &self.declined {
            let Some(asked_at) = access.rotation_asked_at else { continue };
            tx.set_rotation(connection.agent, asked_at, Some(reason));
            if told.insert(connection.agent) {
                let entry = connection.did("agent.rotation_declined");
                entries.push(entry.with(json!({ "reason": reason })));
            }
        }
        Ok(())
    }
}
