//! Saying what outlives an API key.

use super::ApiKeys;
use crate::{
    base::Result,
    model::{
        Principal, Scope,
        leftovers::{Cancelled, LeftoverKind, Leftovers},
    },
};

impl ApiKeys {
    /// `key` is the id of one that `caller` manages.
    pub(crate) async fn leftovers(
        &self,
        caller: &Principal,
        key: String,
        cancelled: Option<Cancelled>,
    ) -> Result<Leftovers> {
        let db = self.store.search(&caller.actor).await?;
        let group = async |kind, scope| {
            let mut group = db.leftovers(&key, kind).await?;
            // The names say nothing of labels, so a limited caller gets only the counts.
            let is_limited = caller.limits.reach.is_limited();
            group.items.retain(|it| !is_limited && caller.require(scope, it.project_key).is_ok());
            Result::<_>::Ok(group)
        };
        Ok(Leftovers {
            commands: group(LeftoverKind::Commands, Scope::CommandsRead).await?,
            batches: group(LeftoverKind::Batches, Scope::CommandsRead).await?,
            keys: group(LeftoverKind::Keys, Scope::KeysManage).await?,
            agents: group(LeftoverKind::Agents, Scope::AgentsRead).await?,
            enrollment_tokens: group(LeftoverKind::EnrollmentTokens, Scope::AgentsRead).await?,
            webhooks: group(LeftoverKind::Webhooks, Scope::WebhooksManage).await?,
            invitations: group(LeftoverKind::Invitations, Scope::MembersManage).await?,
            people: group(LeftoverKind::People, Scope::MembersManage).await?,
            key,
            cancelled,
        })
    }
}
