//! Agents' tokens and secrets: storing, checking and replacing them.

use std::{net::IpAddr, time::Duration};

use lanyard_protocol::{AgentSecret, AgentToken};
use serde_json::json;

use super::agents::{self, MintedAgent};
use crate::{
    audit::alarms::{Alarm, AlarmKind},
    base::{Error, ErrorCode, Result, Timestamp, random},
    hub::Hub,
    keys::Keyring,
    model::{Actor, Agent, Denial, Farewell, Key, Project, StoredCredential, TokenHolder},
    store::Tx,
};

pub(crate) async fn secret(hub: &Hub, stored: &StoredCredential) -> Result<AgentSecret> {
    let plain = hub.keys_for(&stored.secret).await?.open(&stored.secret, &stored.id)?;
    str::from_utf8(&plain).map_err(Error::unavailable)?.parse().map_err(Error::unavailable)
}

pub(super) async fn add(
    keys: &Keyring,
    tx: &mut Tx,
    agent: Key<Agent>,
    token: &AgentToken,
    secret: &AgentSecret,
    offer_salt: Option<[u8; 32]>,
) -> Result<()> {
    let id = token.public_id().to_owned();
    let secret = keys.seal(secret.expose().as_bytes(), &id);
    let stored = StoredCredential { id, digest: keys.digest(token.expose()), secret };
    tx.add_credential(agent, stored, offer_salt).await
}

/// Says `revoked`, `expired` or `frozen` only to the holder of the right token.
pub(crate) async fn authenticate(
    hub: &Hub,
    text: &str,
    address: Option<IpAddr>,
) -> Result<TokenHolder> {
    let note = |target| {
        hub.alarms().raise(Alarm { kind: AlarmKind::AuthenticationFailed, address, target });
    };
    let refuse = |target, detail: String| {
        note(target);
        Error::new(ErrorCode::InvalidCredential, detail)
    };
    let unknown = || "This hub does not know that agent token. Check the hub's URL.".to_owned();
    let token: AgentToken =
        text.parse().map_err(|error| refuse(None, format!("The token {error}.")))?;
    let found = hub.bearers().find(hub.store(), token.public_id()).await?;
    let holder = found.ok_or_else(|| refuse(None, unknown()))?;
    let digest = &holder.credential.digest;
    if !hub.keys_for(digest).await?.verify(token.expose(), digest) {
        hub.activity().refused(holder.access.project, "invalid_credential", 1);
        return Err(refuse(Some((holder.access.project, holder.agent_id)), unknown()));
    }
    match holder.access.denial(address, Timestamp::now()) {
        Some(denial) => {
            hub.activity().refused(holder.access.project, Farewell::from(denial).reason, 1);
            // A frozen agent is meant to keep asking.
            if !matches!(denial, Denial::Frozen) {
                note(Some((holder.access.project, holder.agent_id)));
            }
            Err(denial.into())
        }
        None => Ok(holder),
    }
}

/// Issues a new credential. All earlier ones stop working after `grace` at the latest.
pub(crate) async fn rotate(
    hub: &Hub,
    actor: &Actor,
    project: Key<Project>,
    reference: &str,
    grace: Duration,
) -> Result<MintedAgent> {
    let (token, hmac_secret): (AgentToken, _) = (random::credential(), random::credential());
    let mut tx = hub.store().write().await?;
    let keys = hub.keys();
    let agent = agents::find_unrevoked(&mut tx, project, reference).await?;
    add(&keys, &mut tx, agent.key, &token, &hmac_secret, None).await?;
    // Zero means at once on every node, whatever its clock says.
    let end = if grace.is_zero() { None } else { Some(Timestamp::now() + grace) };
    tx.make_current(agent.key, token.public_id(), end).await?;
    let detail = json!({
        "name": agent.name, "credential": token.public_id(), "grace_seconds": grace.as_secs(),
    });
    let entry = actor.did("agent.rotated", &agent.id).within(project).with(detail);
    entry.record(&keys, &mut tx).await?;
    let agent = agents::commit_change(tx, project, &agent).await?;
    Ok(MintedAgent { agent, token, hmac_secret })
}
