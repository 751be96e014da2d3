//! Checking the token that an agent comes with.

use std::{net::IpAddr, sync::Arc};

use lanyard_protocol::{AgentSecret, AgentToken};

use super::{activity::Activity, credentials};
use crate::{
    base::{Error, Result, Timestamp, queues::Batcher},
    journal::alarms::{Alarms, Subject},
    keys::Keys,
    model::{Denial, Farewell, TokenHolder},
    store::Store,
};

pub(crate) struct AgentAuthentication {
    pub(super) keys: Keys,
    pub(super) alarms: Arc<Alarms>,
    pub(super) activity: Arc<Activity>,
    /// By the credential's id. A fleet that redials at once costs few queries.
    pub(super) lookup: Batcher<String, Option<TokenHolder>>,
}

pub(super) async fn look_up(store: Store, ids: Vec<String>) -> Result<Vec<Option<TokenHolder>>> {
    let db = store.read_first().await?;
    let found = db.token_holders(ids.iter().map(String::as_str).collect()).await?;
    Ok(ids.iter().map(|id| found.get(id).cloned()).collect())
}

impl AgentAuthentication {
    /// Says `revoked`, `expired` or `frozen` only to the holder of the right token.
    pub(crate) async fn authenticate(
        &self,
        text: &str,
        address: Option<IpAddr>,
    ) -> Result<TokenHolder> {
        let refuse = |subject, detail| {
            self.alarms.noted(address, subject, Error::invalid_credential(detail))
        };
        let unknown = || "This hub does not know that agent token. Check the hub's URL.".to_owned();
        let token: AgentToken =
            text.parse().map_err(|error| refuse(None, format!("The token {error}.")))?;
        let found = self.lookup.ask("agents", token.public_id().to_owned()).await?;
        let holder = found.ok_or_else(|| refuse(None, unknown()))?;
        let agent = || Some(Subject::in_project(holder.access.project, &holder.agent_id));
        if !self.keys.verify(token.expose(), &holder.credential.digest).await? {
            self.activity.refused(holder.access.project, "invalid_credential", 1);
            return Err(refuse(agent(), unknown()));
        }
        match holder.access.denial(address, Timestamp::now()) {
            Some(denial) => {
                self.activity.refused(holder.access.project, Farewell::from(denial).reason, 1);
                // A frozen agent is meant to keep asking.
                if !matches!(denial, Denial::Frozen | Denial::InDoubt) {
                    self.alarms.authentication_failed(address, agent());
                }
                Err(denial.into())
            }
            None => Ok(holder),
        }
    }

    /// What the holder has yet to prove that it has.
    pub(crate) async fn secret(&self, holder: &TokenHolder) -> Result<AgentSecret> {
        credentials::secret(&self.keys, &holder.credential).await
    }
}
