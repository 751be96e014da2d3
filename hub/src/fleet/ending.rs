//! Every way in which a command ends, or is taken back from its agent. They all go through [`end`]
//! or [`take_back`].

use std::time::Duration;

use crate::{
    base::{Result, Timestamp},
    journal::announce,
    model::{Actor, Agent, Brief, CommandState, End, Key, Signal},
    store::{Store, Tx},
};

pub(super) async fn end(tx: &mut Tx, ends: Vec<End<'_>>) -> Result<()> {
    for End { command, .. } in &ends {
        tx.signal(Signal::Command(command.key));
        signal_batch(tx, command);
    }
    tx.end_commands(&ends);
    announce::commands_ended(tx, &ends).await
}

/// For a command whose state changes.
pub(super) fn signal_batch(tx: &mut Tx, command: &Brief) {
    command.batch.into_iter().for_each(|batch| tx.signal(Signal::Batch(batch.key)));
}

/// Stores `commands` as waiting again. One that was to be cancelled ends instead.
pub(super) async fn take_back(tx: &mut Tx, commands: &[Brief]) -> Result<()> {
    tx.take_back(commands);
    for command in commands {
        tx.signal(Signal::Queue(command.agent));
        signal_batch(tx, command);
    }
    let unwanted = commands.iter().filter(|command| command.cancel_requested);
    end(tx, unwanted.map(|command| command.cancelled("It was cancelled.")).collect()).await
}

/// Ends those of `commands` that wait, and asks the agents to stop the others.
pub(super) async fn cancel(tx: &mut Tx, commands: &[Brief], why: &str) -> Result<()> {
    tx.request_cancel(commands);
    let (sent, waiting): (Vec<_>, _) =
        commands.iter().partition(|it| it.state == CommandState::Sent);
    sent.iter().for_each(|command| tx.signal(Signal::Queue(command.agent)));
    end(tx, waiting.iter().map(|command| command.cancelled(why)).collect()).await
}

/// Ends at most `step` of the open commands of revoked `agents`. Returns whether there may be more.
pub(super) async fn end_some_abandoned(
    tx: &mut Tx,
    agents: &[Key<Agent>],
    step: usize,
) -> Result<bool> {
    let open = tx.some_open_commands(agents, step).await?;
    let now = Timestamp::now();
    let (moving, ending): (Vec<_>, _) = open.iter().partition(|command| command.may_move(now));
    take_back(tx, &Vec::from_iter(moving.iter().map(|job| job.taken_back(true)))).await?;
    end(tx, ending.iter().map(|it| it.cancelled("The agent was revoked.")).collect()).await?;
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
pub(super) async fn end_orphaned(store: &Store) -> Result<bool> {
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

/// Takes some commands from agents that keep a job or a rollout waiting. An agent that has been sent
/// one gets `slack` to come back. Returns whether there may be more.
pub(super) async fn take_back_stranded(store: &Store, slack: Option<Duration>) -> Result<bool> {
    let silent_since = slack.map_or(Timestamp::default(), |slack| Timestamp::now() - slack);
    if store.read().await?.stranded_commands(silent_since, 1).await?.is_empty() {
        return Ok(false);
    }
    let mut tx = store.write_chore().await?;
    let stranded = tx.stranded_commands(silent_since, tx.step_size().await?).await?;
    take_back(&mut tx, &Vec::from_iter(stranded.iter().map(|it| it.taken_back(true)))).await?;
    tx.commit().await.map(|()| true)
}
