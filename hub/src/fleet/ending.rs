//! Every way in which a command ends. They all go through [`end`].

use std::time::Duration;

use crate::{
    base::{Result, Timestamp},
    journal::announce,
    model::{Actor, Agent, CommandState, End, Key, Progress, Signal},
    store::{Store, Tx},
};

pub(super) async fn end(tx: &mut Tx, ends: Vec<End<'_>>) -> Result<()> {
    ends.iter().for_each(|end| tx.signal(Signal::Command(end.command.key)));
    tx.end_commands(&ends);
    announce::commands_ended(tx, &ends).await
}

/// Stores `commands` as queued again. One that was to be cancelled ends instead.
pub(super) async fn queue_again(tx: &mut Tx, commands: &[Progress]) -> Result<()> {
    tx.queue_again(commands);
    commands.iter().for_each(|command| tx.signal(Signal::Queue(command.agent)));
    let unwanted = commands.iter().filter(|command| command.cancel_requested);
    end(tx, unwanted.map(|command| command.cancelled("It was cancelled.")).collect()).await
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

/// Ends some of the commands whose time is up. One that was sent gets `slack` more, or for now as
/// long as it likes. Returns whether there may be more.
pub(super) async fn end_overdue(store: &Store, slack: Option<Duration>) -> Result<bool> {
    let now = Timestamp::now();
    let sent_by = slack.map_or(Timestamp::default(), |slack| now - slack);
    if store.read().await?.overdue_commands(now, sent_by, 1).await?.is_empty() {
        return Ok(false);
    }
    let mut tx = store.write_chore().await?;
    let overdue = tx.overdue_commands(now, sent_by, tx.step_size().await?).await?;
    let (mut ends, mut retried) = (Vec::new(), Vec::new());
    for command in &overdue {
        if command.state == CommandState::Queued {
            ends.push(command.expired());
        } else if command.may_run_again(now) {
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
