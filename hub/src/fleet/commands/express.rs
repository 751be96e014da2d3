//! Dispatching a command in the transaction that queues it. That saves a commit when its agent is
//! connected to this node with nothing else to send.

use std::sync::Arc;

use super::dispatch::{self, Delivery, Request};
use crate::{
    base::{Result, Timestamp},
    fleet::{
        links::{Link, Notice},
        warden,
    },
    hub::Hub,
    signals::Signal,
    store::Tx,
};

/// Commits `tx`, which has queued a command for `agent`, and gets that command on its way.
pub(super) async fn commit(hub: &Hub, mut tx: Tx, agent: i64) -> Result<()> {
    let mut claim = hub.warden().links.of(agent).into_iter().find_map(Claim::on);
    let delivery = match &claim {
        Some(claim) => claim.dispatch(&mut tx).await?,
        None => None,
    };
    if delivery.is_none() {
        tx.signal(Signal::Queue(agent));
    }
    tx.commit().await?;
    if let (Some(claim), Some(delivery)) = (&mut claim, delivery) {
        // The result that makes room may overtake this answer, so a full connection asks again.
        claim.answer = Delivery { more: delivery.more || delivery.full, ..delivery };
    }
    Ok(())
}

/// A connection's next dispatch. The connection waits for the answer, and gets it when this is
/// dropped. Until a commit has succeeded the answer is to ask again, which finds whatever a commit
/// that failed or was not waited for has marked as sent.
struct Claim {
    link: Arc<Link>,
    answer: Delivery,
}

impl Claim {
    fn on(link: Arc<Link>) -> Option<Self> {
        let delivered = link.take_dispatch()?;
        Some(Self { link, answer: Delivery { delivered, more: true, ..Delivery::default() } })
    }

    /// Behind the same fence as in the intake.
    async fn dispatch(&self, tx: &mut Tx) -> Result<Option<Delivery>> {
        let link = &*self.link;
        let standings = tx.standings(vec![link.credential]).await?;
        let standing = warden::enforce(link, standings.get(&link.credential), Timestamp::now());
        let Some(standing) = standing.filter(|standing| standing.is_held_by(link)) else {
            return Ok(None);
        };
        let request = Request { link, standing, delivered: &self.answer.delivered };
        Ok(dispatch::dispatch(tx, vec![request]).await?.pop())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let answer = Notice::Dispatched(std::mem::take(&mut self.answer));
        self.link.post(|mail| mail.notices.push(answer));
    }
}
