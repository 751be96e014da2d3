//! What the transaction of any freeze or revocation writes.

use std::collections::BTreeMap;

use serde_json::json;

use crate::{
    base::Result,
    fleet::presence,
    journal::Journal,
    model::{Actor, Agent, Key, Project, Signal},
    store::Tx,
};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Cut {
    Freeze,
    Revoke,
    /// A revocation of an ephemeral agent that has stayed away.
    Retire,
    /// A revocation of an agent whose name another host takes.
    Replace,
}

/// A cut that is to be made.
pub(crate) struct Target<'a> {
    pub(crate) actor: &'a Actor,
    pub(crate) project: Key<Project>,
    pub(crate) agent: &'a Agent,
    pub(crate) cut: Cut,
}

/// Cuts the agents off, and notes that the commands of revoked ones have yet to end. Returns those.
pub(crate) async fn bar(
    journal: &Journal,
    tx: &mut Tx,
    mut targets: Vec<Target<'_>>,
) -> Result<Vec<Key<Agent>>> {
    // An agent that is both frozen and revoked is revoked last.
    targets.sort_by_key(|target| target.cut);
    let (mut frozen, mut revoked, mut retired) = (Vec::new(), Vec::new(), Vec::new());
    let (mut online, mut entries) = (BTreeMap::new(), Vec::new());
    for Target { actor, project, agent, cut } in targets {
        let (keys, action, reason) = match cut {
            Cut::Freeze => (&mut frozen, "agent.frozen", "frozen"),
            _ => (&mut revoked, "agent.revoked", "revoked"),
        };
        keys.push(agent.key);
        online.extend(agent.online.then_some((agent.key, reason)));
        let mut detail = json!({ "name": agent.name });
        if let Cut::Retire | Cut::Replace = cut {
            detail["reason"] = json!(if cut == Cut::Retire { "absent" } else { "replaced" });
            retired.push(agent.key);
        }
        entries.push(actor.did(action, &agent.id).within(project).with(detail));
        tx.signal(Signal::Agent(agent.key));
    }
    tx.set_frozen(&frozen, true);
    tx.set_revoked(&revoked);
    tx.mark_retired(retired);
    tx.abandon_queues(&revoked);
    presence::go_offline(tx, online).await?;
    journal.record_all(tx, entries).await.map(|()| revoked)
}
