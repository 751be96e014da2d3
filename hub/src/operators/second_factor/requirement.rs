//! Requiring a second factor, of everybody or of a project's members.

use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use crate::{
    base::{Error, Result},
    journal::Journal,
    model::{Identity, Key, Principal, Project, Role, Signal},
    store::{Store, Tx},
};

#[derive(Serialize, ToSchema)]
pub(crate) struct HubRules {
    /// Whether a person without a second factor can do nothing but set one up.
    require_second_factor: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct HubRulesChange {
    require_second_factor: bool,
}

pub(crate) struct Rules {
    pub(in crate::operators) store: Store,
    pub(in crate::operators) journal: Journal,
}

impl Rules {
    pub(crate) async fn show(&self) -> Result<HubRules> {
        let require_second_factor = self.store.read().await?.hub_requires_second_factor().await?;
        Ok(HubRules { require_second_factor })
    }

    pub(crate) async fn update(
        &self,
        caller: &Principal,
        HubRulesChange { require_second_factor }: HubRulesChange,
    ) -> Result<HubRules> {
        let mut tx = self.store.write(&caller.actor).await?;
        prepare_change(&mut tx, caller, None, require_second_factor).await?;
        tx.require_second_factor_for_hub(require_second_factor);
        let rules = HubRules { require_second_factor };
        self.journal
            .record(&mut tx, caller.actor.did("hub.updated", "hub").with(json!(rules)))
            .await?;
        tx.commit().await.map(|()| rules)
    }
}

/// Checks that the caller may set or lift the requirement in `project`, or without one in the whole
/// hub, and has open requests check their callers again afterwards.
pub(in crate::operators) async fn prepare_change(
    tx: &mut Tx,
    caller: &Principal,
    project: Option<Key<Project>>,
    required: bool,
) -> Result<()> {
    let caller = tx.caller_now(caller).await?;
    caller.may_confer(Role::Owner, project)?;
    if required {
        check_all_nodes_ask_for_codes(tx).await?;
        if matches!(&caller.identity, Identity::Person { user, .. } if !user.second_factor) {
            return Err(Error::conflict(
                "Set up a second factor of your own first, or this would shut you out.",
            ));
        }
    }
    tx.signal(Signal::Operators);
    Ok(())
}

/// No older node can start on this database, so once this holds it goes on holding.
pub(super) async fn check_all_nodes_ask_for_codes(tx: &Tx) -> Result<()> {
    tx.require_current_nodes("would let people in without a code").await
}
