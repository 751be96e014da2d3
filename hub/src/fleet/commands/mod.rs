//! Commands, from [`sending`] through [`dispatch`] to their [`ending`].

pub(crate) mod dispatch;
pub(crate) mod ending;
mod express;
pub(crate) mod sending;

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::time::Instant;

use super::payload::Payload;
use crate::{
    audit::Actor,
    base::{Cursor, Error, Page, Result, Timestamp, Window},
    hub::Hub,
    signals::{Moment, Signal},
};

/// A page ends early once it holds this much.
const PAGE_BYTES: i64 = 1 << 20;
/// How soon a wait looks again after the store could not say.
const RETRY: Duration = Duration::from_millis(250);

/// A command and how far it has come.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Command {
    pub(crate) key: i64,
    /// Names it for good.
    pub id: String,
    /// The id of the agent that it is for.
    pub agent_id: String,
    /// That agent's name now.
    pub agent_name: String,
    pub(crate) batch: Option<String>,
    /// Which of the agent's handlers runs it.
    pub name: String,
    pub(crate) args: Payload,
    /// How far it has come.
    pub state: CommandState,
    /// What the agent answered.
    pub result: Option<Payload>,
    /// Why it did not succeed.
    pub error: Option<String>,
    pub(crate) attempts: i64,
    pub(crate) retry: bool,
    pub(crate) cancel_requested: bool,
    pub(crate) timeout: Duration,
    pub(crate) created_at: Timestamp,
    pub(crate) expires_at: Timestamp,
    pub(crate) sent_at: Option<Timestamp>,
    pub(crate) finished_at: Option<Timestamp>,
}

/// How far a command has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum CommandState {
    /// Waiting for its agent.
    Queued,
    /// Given to one process of the agent.
    Sent,
    /// The agent says that it worked.
    Succeeded,
    /// The agent says that it did not.
    Failed,
    /// Never sent.
    Expired,
    /// Never sent, or stopped by the agent.
    Cancelled,
    /// Sent, and the outcome is unknown. A late result still settles it.
    Interrupted,
}

impl CommandState {
    /// Whether there is nothing more to wait for.
    pub fn has_ended(self) -> bool {
        !matches!(self, Self::Queued | Self::Sent)
    }

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Queued => "queued",
            Self::Sent => "sent",
            Self::Succeeded => "succeeded",
            Self::Failed => "failed",
            Self::Expired => "expired",
            Self::Cancelled => "cancelled",
            Self::Interrupted => "interrupted",
        }
    }
}

/// A command without its arguments and result: all that its next state depends on.
pub(crate) struct Progress {
    pub(crate) key: i64,
    pub(crate) id: String,
    pub(crate) project: i64,
    pub(crate) agent: i64,
    pub(crate) name: String,
    pub(crate) state: CommandState,
    pub(crate) attempts: i64,
    /// The process that it was last given to.
    pub(crate) instance: Option<[u8; 16]>,
    pub(crate) retry: bool,
    pub(crate) cancel_requested: bool,
    pub(crate) args_bytes: i64,
    pub(crate) created_at: Timestamp,
    pub(crate) expires_at: Timestamp,
}

#[derive(Default)]
pub(crate) struct CommandFilter {
    pub(crate) agent: Option<i64>,
    pub(crate) batch: Option<String>,
    pub(crate) state: Option<CommandState>,
}

/// A command as the table had it at a moment, or a little later.
pub(crate) struct Seen {
    command: Command,
    at: Moment,
}

/// The command once it has ended, or as it is after `wait`.
pub(crate) async fn get(hub: &Hub, project: i64, id: &str, wait: Duration) -> Result<Command> {
    let (deadline, at) = (Instant::now() + wait, hub.store().signals().now());
    let command = hub.store().read().await?.command(project, id).await?;
    let command = command.ok_or_else(|| Error::not_found("command"))?;
    Ok(outcome(hub, project, Seen { command, at }, deadline).await)
}

/// Waits for the command to end. A store that fails meanwhile does not fail the wait: the caller
/// must learn of the command that it made.
pub(crate) async fn outcome(hub: &Hub, project: i64, mut seen: Seen, until: Instant) -> Command {
    let (signals, ended) = (hub.store().signals(), Signal::Command(seen.command.key));
    let mut waiting = Instant::now() < until;
    while waiting && !seen.command.state.has_ended() {
        waiting = hub.wait_for(signals.after(seen.at, ended), until).await;
        let at = signals.now();
        match async { hub.store().read().await?.command(project, &seen.command.id).await }.await {
            Ok(Some(command)) => seen = Seen { command, at },
            Ok(None) => break,
            Err(_) => waiting = hub.wait_for(tokio::time::sleep(RETRY), until).await,
        }
    }
    seen.command
}

/// Newest first.
pub(crate) async fn list(
    hub: &Hub,
    project: i64,
    filter: &CommandFilter,
    window: Window,
) -> Result<Page<Command>> {
    let mut db = hub.store().read().await?;
    let sizes = db.command_sizes(project, filter, window).await?;
    let mut bytes = 0;
    let fitting = sizes.iter().take(window.limit).take_while(|(_, size)| {
        bytes += size;
        bytes - size < PAGE_BYTES
    });
    let keys: Vec<i64> = fitting.map(|(key, _)| *key).collect();
    let next = keys.last().filter(|_| keys.len() < sizes.len()).map(|key| Cursor(*key));
    Ok(Page { items: db.commands_by_key(keys).await?, next })
}

/// A queued command ends here. One that was sent ends when its agent answers.
pub(crate) async fn cancel(hub: &Hub, actor: &Actor, project: i64, id: &str) -> Result<()> {
    let mut tx = hub.store().write().await?;
    let found = tx.progress_by_id(vec![id]).await?.pop().filter(|found| found.project == project);
    let command = found.ok_or_else(|| Error::not_found("command"))?;
    if command.state.has_ended() || command.cancel_requested {
        return Ok(());
    }
    tx.request_cancel(command.key).await?;
    if command.state == CommandState::Queued {
        let end = ending::without_result(&command, CommandState::Cancelled, "It was cancelled.");
        ending::end(&mut tx, vec![end]).await?;
    } else {
        tx.signal(Signal::Queue(command.agent));
    }
    let entry = actor.did("command.cancelled", id).with(json!({ "name": command.name }));
    entry.within(project).record(&hub.keys(), &mut tx).await?;
    tx.commit().await
}
