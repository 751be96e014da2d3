//! Agents' tokens and secrets: storing, checking and replacing them.

use std::{net::IpAddr, time::Duration};

use lanyard_protocol::{AgentSecret, AgentToken};
use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;

use super::{
    agents::{self, MintedAgent},
    links::Farewell,
    standing::{Bar, Standing},
};
use crate::{
    audit::{
        Actor,
        alarms::{Alarm, AlarmKind},
    },
    base::{Error, ErrorCode, Result, Timestamp, random},
    hub::Hub,
    keys::Keyring,
    store::Tx,
};

/// A token and secret as the database holds them.
#[derive(Clone)]
pub(crate) struct StoredCredential {
    /// The token's public part.
    pub(crate) id: String,
    pub(crate) digest: Vec<u8>,
    /// Sealed, and bound to `id`.
    pub(crate) secret: Vec<u8>,
}

impl StoredCredential {
    pub(crate) async fn secret(&self, hub: &Hub) -> Result<AgentSecret> {
        self.secret_under(&*hub.keys_for(&self.secret).await?)
    }

    fn secret_under(&self, keys: &Keyring) -> Result<AgentSecret> {
        let plain = keys.open(&self.secret, &self.id)?;
        str::from_utf8(&plain).map_err(Error::unavailable)?.parse().map_err(Error::unavailable)
    }
}

/// One of an agent's credentials, without anything secret.
#[derive(Serialize, ToSchema)]
pub(crate) struct CredentialSummary {
    #[serde(skip)]
    pub(crate) key: i64,
    /// The start of its token.
    pub(crate) id: String,
    pub(crate) state: CredentialState,
    /// Whether the agent's open connection was made with it.
    pub(crate) in_use: bool,
    pub(crate) created_at: Timestamp,
    pub(crate) retires_at: Option<Timestamp>,
    /// When a connection was last made with it.
    pub(crate) last_used_at: Option<Timestamp>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum CredentialState {
    Current,
    /// Replaced, and good until `retires_at`.
    Retiring,
    Retired,
    /// Offered over the live connection. It becomes current when it is first used.
    Offered,
}

/// An agent whose token checks out. Nothing is known yet of whether the caller has the secret.
#[derive(Clone)]
pub(crate) struct Bearer {
    pub(crate) agent_id: String,
    pub(crate) credential: StoredCredential,
    pub(crate) standing: Standing,
}

pub(super) async fn add(
    keys: &Keyring,
    tx: &mut Tx,
    agent: i64,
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
pub(crate) async fn authenticate(hub: &Hub, text: &str, address: Option<IpAddr>) -> Result<Bearer> {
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
    let bearer = found.ok_or_else(|| refuse(None, unknown()))?;
    let digest = &bearer.credential.digest;
    if !hub.keys_for(digest).await?.verify(token.expose(), digest) {
        hub.activity().refused(bearer.standing.project, "invalid_credential", 1);
        return Err(refuse(Some((bearer.standing.project, bearer.agent_id)), unknown()));
    }
    match bearer.standing.bar(address, Timestamp::now()) {
        Some(bar) => {
            hub.activity().refused(bearer.standing.project, Farewell::from(bar).reason, 1);
            // A frozen agent is meant to keep asking.
            if !matches!(bar, Bar::Frozen) {
                note(Some((bearer.standing.project, bearer.agent_id)));
            }
            Err(bar.into())
        }
        None => Ok(bearer),
    }
}

/// Issues a new credential. All earlier ones stop working after `grace` at the latest.
pub(crate) async fn rotate(
    hub: &Hub,
    actor: &Actor,
    project: i64,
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
