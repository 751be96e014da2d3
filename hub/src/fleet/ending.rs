//! Every way in which a command ends. They all go through [`end`].

use std::time::Duration;

use crate::{
    base::{Result, Timestamp},
    journal::announce,
    model::{Actor, Agent, CommandState, End, Key, Signal},
    store::{Store, Tx},
};

pub(super) async fn end(tx: &mut Tx, ends: Vec<End<'_>>) -> Result<()> {
    ends.iter().for_each(|end| tx.signal(Signal::Command(end.command.key)));
    tx.end_commands(&ends);
    announce::commands_ended(tx, &ends).await
}

/// Ends at most `step` of the open commands of revoked `agents`. Returns whether there may be more.
pub(super) async fn end_some_abandoned(
    tx: &mut Tx,
    agents: &[Key<Agent>],
    step: usize,
) -> Result<bool> {
    let open = tx.some_open_commands(agents, step).await?;
    end(tx, open.iter().map(|it| it.cancelled("The agent was revoked.")).collect()).await?;
    tx.forget_empty_queues(agents);
    Ok(open.len() >= step)
}

/// Ends them all, in steps that wait their turn as the changes of `actor` do.
pub(super) async fn end_abandoned(
    store: &Store,
    actor: &Actor,
    agents: &[Key<Agent>],
) -> Result<()> {
    if agents.is_empty() {
        return Ok(());
    }
    let step = store.read().await?.step_size().await?;
    // The revocation is committed, so the rest is due whatever has become of its author's rights.
    let actor = Actor::new(&actor.id, actor.address);
    for agents in agents.chunks(step) {
        let mut more = true;
        while more {
            let mut tx = store.write(&actor).await?;
            more = end_some_abandoned(&mut tx, agents, step).await?;
            tx.commit().await?;
        }
    }
    Ok(())
}

/// A step of what a revocation left undone, as when its node died. Returns whether there may be
/// more.
pub(super) async fn end_forgotten(store: &Store) -> Result<bool> {
    if store.read().await?.abandoned_queues(1).await?.is_empty() {
        return Ok(false);
    }
    let mut tx = store.write_chore().await?;
    let step = tx.step_size().await?;
    let agents = tx.abandoned_queues(step).await?;
    end_some_abandoned(&mut tx, &agents, step).await?;
    tx.commit().await.map(|()| true)
}

/// Ends some of the commands whose time is up. Returns whether there may be more.
pub(super) async fn end_overdue(store: &Store, heartbeat: Duration) -> Result<bool> {
    // A result that is on its way gets as long as it takes to notice a dead connection.
    let (now, slack) = (Timestamp::now(), heartbeat * 5 / 2);
    if store.read().await?.overdue_commands(now, slack, 1).await?.is_empty() {
        return Ok(false);
    }
    let mut tx = store.write_chore().await?;
    let overdue = tx.overdue_commands(now, slack, tx.step_size().await?).await?;
    let (mut ends, mut retried) = (Vec::new(), Vec::new());
    for command in &overdue {
        if command.state == CommandState::Queued {
            ends.push(command.expired());
        } else if command.retry && !command.cancel_requested && command.expires_at > now {
            // The agent's next process may yet turn up and run it.
            retried.push(command.key);
        } else {
            ends.push(command.interrupted("No result came in time."));
            tx.signal(Signal::Queue(command.agent));
        }
    }
    tx.hold_until_expiry(retried);
    end(&mut tx, ends).await?;
    tx.commit().await.map(|()| true)
}
