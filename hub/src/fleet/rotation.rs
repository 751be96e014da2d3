//! Giving an agent a new credential: by hand, or by asking for it to be offered over its
//! connection, which the intake then does.

use std::time::Duration;

use lanyard_protocol::AgentToken;
use serde_json::json;

use super::{
    agents::{self, MintedAgent},
    credentials,
};
use crate::{
    base::{Error, Result, Timestamp, random},
    journal::Journal,
    keys::Keys,
    model::{Actor, Agent, Key, Project},
    store::Store,
};

/// How long the hub waits for an agent after a restore.
const RECOVERY: Duration = Duration::from_secs(7 * 86_400);
const MAX_ROTATIONS: u32 = 256;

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
        let mut tx = self.store.write(actor).await?;
        let agent = agents::find_unrevoked(&tx, actor, project, reference).await?;
        tx.add_credentials(vec![(agent.key, credentials::seal(&self.keys, &token, &hmac_secret))]);
        // Zero means at once on every node, whatever its clock says.
        let end = if grace.is_zero() { None } else { Some(Timestamp::now() + grace) };
        tx.make_current(agent.key, token.public_id(), end);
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
        let mut tx = self.store.write(actor).await?;
        let agent = agents::find_unrevoked(&tx, actor, project, reference).await?;
        tx.end_recovery(agent.key);
        tx.set_rotation(agent.key, Timestamp::now(), None);
        let entry = actor.did("agent.rotation_requested", &agent.id).within(project);
        self.journal.record(&mut tx, entry.with(json!({ "name": agent.name }))).await?;
        agents::commit_change(tx, project, &agent).await
    }

    /// After a restore, lets the agent in with what up to `rotations` live rotations have given it
    /// since the backup. Whichever it comes with becomes current, and the older ones retire.
    pub(crate) async fn recover(
        &self,
        actor: &Actor,
        project: Key<Project>,
        reference: &str,
        rotations: u32,
    ) -> Result<Agent> {
        if !(1..=MAX_ROTATIONS).contains(&rotations) {
            return Err(Error::invalid(format!("`rotations` takes 1 to {MAX_ROTATIONS}.")));
        }
        let mut tx = self.store.write(actor).await?;
        let agent = agents::find_unrevoked(&tx, actor, project, reference).await?;
        let newest = tx.newest_credential(agent.key).await?;
        let newest = newest.ok_or_else(|| Error::unavailable("an agent has no credential"))?;
        let (mut secret, mut id) = (credentials::secret(&self.keys, &newest).await?, newest.id);
        let mut awaited = Vec::new();
        for _ in 0..rotations {
            let next;
            (next, secret) = credentials::successor(&self.keys, &id, &secret);
            id = next.credential.id.clone();
            awaited.push((agent.key, next));
        }
        tx.end_recovery(agent.key);
        tx.offer_credentials(awaited, Some(Timestamp::now() + RECOVERY));
        let entry = actor.did("agent.recovery_requested", &agent.id).within(project);
        let detail = json!({ "name": agent.name, "rotations": rotations });
        self.journal.record(&mut tx, entry.with(detail)).await?;
        agents::commit_change(tx, project, &agent).await
    }
}
