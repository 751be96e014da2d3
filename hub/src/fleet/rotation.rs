//! Rotation over the live connection.
//!
//! The hub stores a second credential and sends only the salt that it derives from. Both work
//! until the agent connects with the new one, so a failure at any step leaves it one that does.

use lanyard_protocol::rotated_credential;
use serde_json::json;

use super::{agents, connections::ConnectionHandle, credentials};
use crate::{
    base::{Error, Result, Timestamp, random},
    hub::Hub,
    model::{Access, Actor, Agent, Key, Project, Signal},
    store::Tx,
};

/// Has the agent's connection make the offer, now or when there next is one.
pub(crate) async fn ask(
    hub: &Hub,
    actor: &Actor,
    project: Key<Project>,
    reference: &str,
) -> Result<Agent> {
    let mut tx = hub.store().write().await?;
    let agent = agents::find_unrevoked(&mut tx, project, reference).await?;
    tx.set_rotation(agent.key, Timestamp::now(), None).await?;
    let entry = actor.did("agent.rotation_requested", &agent.id).within(project);
    entry.with(json!({ "name": agent.name })).record(&hub.keys(), &mut tx).await?;
    agents::commit_change(tx, project, &agent).await
}

/// The salt to send, if a rotation is still wanted. It stays the same until the rotation is
/// complete, because the agent may have saved what it stands for.
pub(super) async fn offer(
    hub: &Hub,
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
        rotated_credential(&credentials::secret(hub, &current.credential).await?, &salt);
    credentials::add(&hub.keys(), tx, connection.agent, &token, &secret, Some(salt)).await?;
    Ok(Some(salt))
}

pub(super) async fn decline(
    hub: &Hub,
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
    entry.record(&hub.keys(), tx).await
}

/// The agent has proved the offered credential, so the others retire.
pub(super) async fn complete(hub: &Hub, tx: &mut Tx, connection: &ConnectionHandle) -> Result<()> {
    tx.make_current(connection.agent, &connection.credential_id, None).await?;
    tx.signal(Signal::Agent(connection.agent));
    let detail = json!({ "credential": connection.credential_id, "live": true });
    connection.did("agent.rotated").with(detail).record(&hub.keys(), tx).await
}
