//! Enrolling a host under the name of an agent that is gone.

use std::{slice, sync::Arc, time::Duration};

use super::{
    absence::{Absences, Whereabouts},
    cutoff::bar::{Cut, Target, bar},
    ending,
    intake::mints::{Mint, Minter},
};
use crate::{
    base::{Error, ErrorCode, Result},
    journal::Journal,
    keys::Keys,
    model::{Agent, agent::name_taken},
    store::{Store, Tx, together},
};

/// When to ask again about an agent that may yet come back.
const ASK_AGAIN: Duration = Duration::from_secs(15);

pub(super) struct Takeovers {
    pub(super) store: Store,
    pub(super) keys: Keys,
    pub(super) journal: Journal,
    pub(super) absences: Arc<Absences>,
}

impl Takeovers {
    /// One transaction revokes the name's holder and makes the new agent, so both happen or neither.
    pub(super) async fn take_over(&self, mint: Mint) -> Result<Agent> {
        let (Mint { actor, project, .. }, mints) = (&mint, [&mint]);
        let mut tx = self.store.write(actor).await?;
        let named = [(*project, &*mint.agent.name)];
        let (mut holders, callers, step, ()) = together!(tx;
            tx.agents_named(&named),
            tx.callers_behind(vec![actor]),
            tx.step_size(),
            self.journal.read_ahead(&tx),
        )?;
        if let Some(agent) = &holders.pop().flatten().filter(|holder| holder.revoked_at.is_none()) {
            self.check(&tx, agent, &mint).await?;
            let target = Target { actor, project: *project, agent, cut: Cut::Replace };
            let revoked = bar(&self.journal, &mut tx, vec![target]).await?;
            // Housekeeping ends any that are left.
            ending::end_some_abandoned(&mut tx, &revoked, step).await?;
        }
        let mut entries = Vec::new();
        let mut minted =
            Minter::read(&tx, &mints).await?.add(&self.keys, &tx, &callers, &mut entries);
        let agent = minted.pop().unwrap_or_else(|| Err(name_taken(&mint.agent.name)))?;
        self.journal.record_all(&mut tx, entries).await?;
        tx.commit().await.map(|()| agent)
    }

    async fn check(&self, tx: &Tx, holder: &Agent, mint: &Mint) -> Result<()> {
        let name = &holder.name;
        if holder.enrollment_token != mint.agent.enrollment_token {
            return Err(name_taken(name));
        }
        if holder.frozen_at.is_some() {
            let detail =
                format!("The agent named {name:?} is frozen, so no host can take its name.");
            return Err(Error::conflict(detail));
        }
        match self.absences.whereabouts(tx, slice::from_ref(holder)).await?[..] {
            [Whereabouts::Gone] => Ok(()),
            [Whereabouts::Expected] => {
                let detail = format!(
                    "The agent named {name:?} may be about to reconnect. Try again shortly."
                );
                Err(Error::new(ErrorCode::Unavailable, detail).retry_after(ASK_AGAIN))
            }
            _ => Err(Error::conflict(format!(
                "The agent named {name:?} is connected. Stop it, or choose another name."
            ))),
        }
    }
}
