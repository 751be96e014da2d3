//! Commands as their senders see them. The [`intake`](super::intake) stores and dispatches them.

pub(crate) mod new;
pub(crate) mod output;
mod senders;

use std::{collections::HashMap, sync::Arc, time::Duration};

use serde_json::json;
use tokio::time::Instant;

use self::new::NewCommand;
use super::{
    ending,
    intake::{
        Intake,
        sends::{Audit, Placed, Sending},
    },
};
use crate::{
    base::{
        Error, Page, Result, Shutdown, Window,
        page::fitting,
        queues::{Batcher, Pace},
    },
    journal::Journal,
    model::{Actor, Backlog, Command, CommandFilter, Key, Moment, Project, Signal},
    store::Store,
};

/// How many lookups share a query.
const AT_ONCE: usize = 128;
/// A page ends early once it holds this much.
pub(super) const PAGE_BYTES: i64 = 1 << 20;
/// How soon a wait looks again after the store could not say.
const RETRY: Duration = Duration::from_millis(250);

/// A command as the table had it at a moment, or a little later.
pub(crate) struct Seen {
    pub(crate) command: Command,
    /// An earlier send with the same idempotency key made it.
    #[cfg_attr(not(feature = "mcp"), expect(dead_code))]
    pub(crate) is_repeat: bool,
    at: Moment,
}

pub(crate) struct Commands {
    store: Store,
    journal: Journal,
    shutdown: Shutdown,
    intake: Arc<Intake>,
    max_frame_bytes: u32,
    /// Of the agent that a text names in a project.
    backlogs: Batcher<(Key<Project>, String), Option<Backlog>>,
    by_key: Batcher<Key<Command>, Option<Command>>,
}

impl Commands {
    pub(super) fn new(
        store: Store,
        journal: Journal,
        shutdown: Shutdown,
        intake: Arc<Intake>,
        max_frame_bytes: u32,
    ) -> Self {
        let backlogs = Batcher::new(store.clone(), AT_ONCE, Pace::Thrifty, backlogs);
        let by_key = Batcher::new(store.clone(), AT_ONCE, Pace::Thrifty, by_key);
        Self { store, journal, shutdown, intake, max_frame_bytes, backlogs, by_key }
    }

    pub(crate) async fn send(
        &self,
        actor: &Actor,
        project: &Project,
        reference: &str,
        new: NewCommand,
    ) -> Result<Seen> {
        new.check(actor, self.max_frame_bytes)?;
        let agent = self.backlogs.ask(&actor.id, (project.key, reference.to_owned())).await?;
        let agents = vec![agent.ok_or_else(|| Error::not_found("agent"))?];
        let order = Arc::new(new.into_order(actor, project, None, Default::default()));
        let at = self.store.signals().now();
        let sending = Sending { order, agents, audit: Audit::Command, last: None };
        let (command, is_repeat) = match self.intake.send(sending).await?.pop().transpose()? {
            Some(Placed::New(command)) => (Some(*command), false),
            Some(Placed::Before(key)) => (self.by_key.ask(&actor.id, key).await?, true),
            None => (None, false),
        };
        Ok(Seen { command: command.ok_or_else(|| Error::not_found("command"))?, is_repeat, at })
    }

    /// The command once it has ended, or as it is after `wait`.
    pub(crate) async fn get(
        &self,
        actor: &Actor,
        project: Key<Project>,
        id: &str,
        wait: Duration,
    ) -> Result<Command> {
        let deadline = Instant::now() + wait;
        Ok(self.outcome(self.find(actor, project, id).await?, deadline).await)
    }

    pub(crate) async fn find(
        &self,
        actor: &Actor,
        project: Key<Project>,
        id: &str,
    ) -> Result<Seen> {
        let at = self.store.signals().now();
        let command = self.store.read().await?.command(project, id, &actor.reach).await?;
        let command = command.ok_or_else(|| Error::not_found("command"))?;
        Ok(Seen { command, is_repeat: false, at })
    }

    /// Waits for the command to end. A store that fails meanwhile does not fail the wait: the
    /// caller must learn of the command that it made.
    pub(crate) async fn outcome(&self, mut seen: Seen, until: Instant) -> Command {
        let (signals, ended) = (self.store.signals(), Signal::Command(seen.command.key));
        let mut waiting = Instant::now() < until;
        while waiting && !seen.command.state.has_ended() {
            waiting = self.shutdown.wait_for(signals.after(seen.at, ended), until).await;
            let at = signals.now();
            match self.by_key.ask("waiters", seen.command.key).await {
                // The key of a command that has been pruned may be given to another.
                Ok(Some(command)) if command.id == seen.command.id => {
                    (seen.command, seen.at) = (command, at);
                }
                Ok(_) => break,
                Err(_) => waiting = self.shutdown.wait_for(tokio::time::sleep(RETRY), until).await,
            }
        }
        seen.command
    }

    /// Newest first.
    pub(crate) async fn list(
        &self,
        actor: &Actor,
        project: Key<Project>,
        filter: &CommandFilter,
        window: Window,
    ) -> Result<Page<Command>> {
        let db = self.store.search(actor).await?;
        let sizes = db.command_sizes(project, filter, &actor.reach, window).await?;
        let count = fitting(sizes.iter().take(window.limit).map(|(_, size)| *size), PAGE_BYTES);
        let keys: Vec<_> = sizes[..count].iter().map(|(key, _)| *key).collect();
        let next = keys.last().filter(|_| keys.len() < sizes.len()).map(|key| key.cursor());
        Ok(Page { items: db.commands_by_key(keys).await?, next })
    }

    /// A command that waits ends here. One that was sent ends when its agent answers.
    pub(crate) async fn cancel(
        &self,
        actor: &Actor,
        project: Key<Project>,
        id: &str,
    ) -> Result<()> {
        let mut tx = self.store.write(actor).await?;
        let found = tx.brief(project, id, &actor.reach).await?;
        let command = found.ok_or_else(|| Error::not_found("command"))?;
        if command.state.has_ended() || command.cancel_requested {
            return Ok(());
        }
        ending::cancel(&mut tx, std::slice::from_ref(&command), "It was cancelled.").await?;
        let entry = actor.did("command.cancelled", id).with(json!({ "name": command.name }));
        self.journal.record(&mut tx, entry.within(project)).await?;
        tx.commit().await
    }
}

async fn backlogs(
    store: Store,
    named: Vec<(Key<Project>, String)>,
) -> Result<Vec<Option<Backlog>>> {
    let named: Vec<_> = named.iter().map(|(project, text)| (*project, &**text)).collect();
    store.read_first().await?.backlogs(&named).await
}

async fn by_key(store: Store, keys: Vec<Key<Command>>) -> Result<Vec<Option<Command>>> {
    let found = store.read_first().await?.commands_by_key(keys.clone()).await?;
    let found: HashMap<_, _> = found.into_iter().map(|command| (command.key, command)).collect();
    Ok(keys.iter().map(|key| found.get(key).cloned()).collect())
}
