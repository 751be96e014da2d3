//! Commands, from [`sending`] through [`dispatch`] to their [`ending`].

pub(crate) mod dispatch;
pub(crate) mod ending;
mod immediate;
pub(crate) mod sending;

use std::{sync::Arc, time::Duration};

use serde_json::json;
use tokio::time::Instant;

use super::connections::Connections;
use crate::{
    base::{Error, Page, Result, Shutdown, Window},
    journal::Journal,
    model::{Actor, Command, CommandFilter, CommandState, Key, Moment, Project, Signal},
    store::Store,
};

/// A page ends early once it holds this much.
const PAGE_BYTES: i64 = 1 << 20;
/// How soon a wait looks again after the store could not say.
const RETRY: Duration = Duration::from_millis(250);

/// A command as the table had it at a moment, or a little later.
pub(crate) struct Seen {
    command: Command,
    at: Moment,
}

pub(crate) struct Commands {
    pub(super) store: Store,
    pub(super) journal: Journal,
    pub(super) shutdown: Shutdown,
    pub(super) connections: Arc<Connections>,
    pub(super) max_frame_bytes: u32,
}

impl Commands {
    /// The command once it has ended, or as it is after `wait`.
    pub(crate) async fn get(
        &self,
        project: Key<Project>,
        id: &str,
        wait: Duration,
    ) -> Result<Command> {
        let (deadline, at) = (Instant::now() + wait, self.store.signals().now());
        let command = self.store.read().await?.command(project, id).await?;
        let command = command.ok_or_else(|| Error::not_found("command"))?;
        Ok(self.outcome(project, Seen { command, at }, deadline).await)
    }

    /// Waits for the command to end. A store that fails meanwhile does not fail the wait: the
    /// caller must learn of the command that it made.
    pub(crate) async fn outcome(
        &self,
        project: Key<Project>,
        mut seen: Seen,
        until: Instant,
    ) -> Command {
        let (signals, ended) = (self.store.signals(), Signal::Command(seen.command.key));
        let mut waiting = Instant::now() < until;
        while waiting && !seen.command.state.has_ended() {
            waiting = self.shutdown.wait_for(signals.after(seen.at, ended), until).await;
            let at = signals.now();
            match async { self.store.read().await?.command(project, &seen.command.id).await }.await
            {
                Ok(Some(command)) => seen = Seen { command, at },
                Ok(None) => break,
                Err(_) => waiting = self.shutdown.wait_for(tokio::time::sleep(RETRY), until).await,
            }
        }
        seen.command
    }

    /// Newest first.
    pub(crate) async fn list(
        &self,
        project: Key<Project>,
        filter: &CommandFilter,
        window: Window,
    ) -> Result<Page<Command>> {
        let mut db = self.store.read().await?;
        let sizes = db.command_sizes(project, filter, window).await?;
        let mut bytes = 0;
        let fitting = sizes.iter().take(window.limit).take_while(|(_, size)| {
            bytes += size;
            bytes - size < PAGE_BYTES
        });
        let keys: Vec<_> = fitting.map(|(key, _)| *key).collect();
        let next = keys.last().filter(|_| keys.len() < sizes.len()).map(|key| key.cursor());
        Ok(Page { items: db.commands_by_key(keys).await?, next })
    }

    /// A queued command ends here. One that was sent ends when its agent answers.
    pub(crate) async fn cancel(
        &self,
        actor: &Actor,
        project: Key<Project>,
        id: &str,
    ) -> Result<()> {
        let mut tx = self.store.write().await?;
        let found =
            tx.progress_by_id(vec![id]).await?.pop().filter(|found| found.project == project);
        let command = found.ok_or_else(|| Error::not_found("command"))?;
        if command.state.has_ended() || command.cancel_requested {
            return Ok(());
        }
        tx.request_cancel(command.key).await?;
        if command.state == CommandState::Queued {
            ending::end(&mut tx, vec![command.cancelled("It was cancelled.")]).await?;
        } else {
            tx.signal(Signal::Queue(command.agent));
        }
        let entry = actor.did("command.cancelled", id).with(json!({ "name": command.name }));
        self.journal.record(&mut tx, entry.within(project)).await?;
        tx.commit().await
    }
}
