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
    base::{Result, Timestamp, random},
    journal::Journal,
    keys::Keys,
    model::{Actor, Agent, Key, Project},
    store::Store,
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
        let mut tx = self.store.write(actor).await?;
        let agent = agents::find_unrevoked(&tx, project, reference).await?;
        tx.add_credentials(vec![(
            agent.key,
            credentials::seal(&self.keys, &token, &hmac_secret),
            None,
        )]);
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
        let agent = agents::find_unrevoked(&tx, project, reference).await?;
        tx.set_rotation(agent.key, Timestamp::now(), None);
        let entry = actor.did("agent.rotation_requested", &agent.id).within(project);
        self.journal.record(&mut tx, entry.with(json!({ "name": agent.name }))).await?;
        agents::commit_change(tx, project, &agent).await
    }
}
