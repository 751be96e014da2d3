//! Giving an agent a new credential: by hand, or over its live connection.
//!
//! For a live rotation the hub stores a second credential and sends only the salt that it derives
//! from. Both work until the agent connects with the new one, so a failure at any step leaves it
//! one that does.

use std::time::Duration;

use lanyard_protocol::{AgentToken, rotated_credential};
use serde_json::json;

use super::{
    agents::{self, MintedAgent},
    connections::ConnectionHandle,
    credentials,
};
use crate::{
    base::{Error, Result, Timestamp, random},
    journal::Journal,
    keys::Keys,
    model::{Access, Actor, Agent, Key, Project, Signal},
    store::{Store, Tx},
};

pub(crate) struct Rotation {
    pub(super) store: Store,
    pub(super) keys: Keys,
    pub(super) journal: Journal,
}

impl Rotation {
    /// Issues a new credential. All earlier ones stop working after `grace` at the latest.
    pub(crate) async fn rotate(
        &self,
        actor: &Actor,
        project: Key<Project>,
        reference: &str,
        grace: Duration,
    ) -> Result<MintedAgent> {
        let (token, hmac_secret): (AgentToken, _) = (random::credential(), random::credential());
        let mut tx = self.store.write().await?;
        let agent = agents::find_unrevoked(&mut tx, project, reference).await?;
        credentials::add(&self.keys, &mut tx, agent.key, &token, &hmac_secret, None).await?;
        // Zero means at once on every node, whatever its clock says.
        let end = if grace.is_zero() { None } else { Some(Timestamp::now() + grace) };
        tx.make_current(agent.key, token.public_id(), end).await?;
        let detail = json!({
            "name": agent.name, "credential": token.public_id(), "grace_seconds": grace.as_secs(),
        });
        let entry = actor.did("agent.rotated", &agent.id).within(project).with(detail);
        self.journal.record(&mut tx, entry).await?;
        let agent = agents::commit_change(tx, project, &agent).await?;
        Ok(MintedAgent { agent, token, hmac_secret })
    }

    /// Has the agent's connection make the offer, now or when there next is one.
    pub(crate) async fn rotate_live(
        &self,
        actor: &Actor,
        project: Key<Project>,
        reference: &str,
    ) -> Result<Agent> {
        let mut tx = self.store.write().await?;
        let agent = agents::find_unrevoked(&mut tx, project, reference).await?;
        tx.set_rotation(agent.key, Timestamp::now(), None).await?;
        let entry = actor.did("agent.rotation_requested", &agent.id).within(project);
        self.journal.record(&mut tx, entry.with(json!({ "name": agent.name }))).await?;
        agents::commit_change(tx, project, &agent).await
    }
}

/// The salt to send, if a rotation is still wanted. It stays the same until the rotation is
/// complete, because the agent may have saved what it stands for.
pub(super) async fn offer(
    keys: &Keys,
    tx: &mut Tx,
    connection: &ConnectionHandle,
    access: &Access,
) -> Result<Option<[u8; 32]>> {
    let Some(due) = access.rotate_at() else { return Ok(None) };
    if access.rotation_asked_at.is_none() {
        tx.set_rotation(connection.agent, due, None).await?;
    }
    if let Some(salt) = tx.offer_salt(connection.agent).await? {
        return Ok(Some(salt));
    }
    let current = tx.token_holders(vec![&connection.credential_id]).await?.into_values().next();
    let current = current.ok_or_else(|| Error::unavailable("a credential in use is missing"))?;
    let salt = random::bytes();
    let (token, secret) =
        rotated_credential(&credentials::secret(keys, &current.credential).await?, &salt);
    credentials::add(keys, tx, connection.agent, &token, &secret, Some(salt)).await?;
    Ok(Some(salt))
}

pub(super) async fn decline(
    journal: &Journal,
    tx: &mut Tx,
    connection: &ConnectionHandle,
    access: &Access,
    reason: &str,
) -> Result<()> {
    let Some(asked_at) = access.rotation_asked_at else { return Ok(()) };
    let agent = agents::find(tx, connection.project, &connection.agent_id).await?;
    tx.set_rotation(connection.agent, asked_at, Some(reason)).await?;
    if agent.rotation.is_some_and(|rotation| rotation.reason.is_some()) {
        return Ok(());
    }
    let entry = connection.did("agent.rotation_declined").with(json!({ "reason": reason }));
    journal.record(tx, entry).await
}

/// The agent has proved the offered credential, so the others retire.
pub(super) async fn complete(
    journal: &Journal,
    tx: &mut Tx,
    connection: &ConnectionHandle,
) -> Result<()> {
    tx.make_current(connection.agent, &connection.credential_id, None).await?;
    tx.signal(Signal::Agent(connection.agent));
    let detail = json!({ "credential": connection.credential_id, "live": true });
    journal.record(tx, connection.did("agent.rotated").with(detail)).await
}
