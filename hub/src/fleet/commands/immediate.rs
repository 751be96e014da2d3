//! Dispatching a command in the transaction that queues it. That saves a commit when its agent is
//! connected to this node with nothing else to send.

use std::sync::Arc;

use super::dispatch::{self, Request};
use crate::{
    base::{Result, Timestamp},
    fleet::{
        connections::{ConnectionHandle, Connections, Notice},
        fence,
    },
    model::{Agent, Dispatch, Key, Signal},
    store::Tx,
};

/// Commits `tx`, which has queued a command for `agent`, and gets that command on its way.
pub(super) async fn commit(connections: &Connections, mut tx: Tx, agent: Key<Agent>) -> Result<()> {
    let mut claim = connections.of(agent).into_iter().find_map(Claim::on);
    let dispatch = match &claim {
        Some(claim) => claim.dispatch(&mut tx).await?,
        None => None,
    };
    if dispatch.is_none() {
        tx.signal(Signal::Queue(agent));
    }
    tx.commit().await?;
    if let (Some(claim), Some(dispatch)) = (&mut claim, dispatch) {
        // The result that makes room may overtake this answer, so a full connection asks again.
        claim.answer = Dispatch { more: dispatch.more || dispatch.full, ..dispatch };
    }
    Ok(())
}

/// A connection's next dispatch. The connection waits for the answer, and gets it when this is
/// dropped. Until a commit has succeeded the answer is to ask again, which finds whatever a commit
/// that failed or was not waited for has marked as sent.
struct Claim {
    connection: Arc<ConnectionHandle>,
    answer: Dispatch,
}

impl Claim {
    fn on(connection: Arc<ConnectionHandle>) -> Option<Self> {
        let delivered = connection.take_dispatch()?;
        Some(Self { connection, answer: Dispatch { delivered, more: true, ..Dispatch::default() } })
    }

    /// Behind the same fence as in the intake.
    async fn dispatch(&self, tx: &mut Tx) -> Result<Option<Dispatch>> {
        let connection = &*self.connection;
        let accesses = tx.access_of(vec![connection.credential]).await?;
        let access =
            fence::check(connection, accesses.get(&connection.credential), Timestamp::now());
        let Some(access) = access.filter(|access| access.is_held_by(connection.turn())) else {
            return Ok(None);
        };
        let request = Request { connection, access, delivered: &self.answer.delivered };
        Ok(dispatch::dispatch(tx, vec![request]).await?.pop())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let answer = Notice::Dispatched(std::mem::take(&mut self.answer));
        self.connection.post(|mail| mail.notices.push(answer));
    }
}
