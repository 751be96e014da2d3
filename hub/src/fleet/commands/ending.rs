//! Every way in which a command ends. They all go through [`end`].

use std::time::Duration;

use lanyard_protocol::CommandResult;

use crate::{
    base::{Result, Timestamp, text::clip},
    journal::announce,
    model::{Agent, CommandState, End, Key, Signal},
    store::{Store, Tx},
};

const MAX_ERROR_BYTES: usize = 16 << 10;
/// No id is longer, so more of one need not be kept to acknowledge it.
const MAX_ID_BYTES: usize = 255;

/// An agent's word on how a command ended.
pub(crate) struct Report {
    pub(crate) id: String,
    pub(crate) data: Vec<u8>,
    ok: bool,
    cancelled: bool,
    error: Option<String>,
}

impl From<CommandResult<'_>> for Report {
    fn from(result: CommandResult<'_>) -> Self {
        Self {
            id: clip(result.id, MAX_ID_BYTES).to_owned(),
            data: result.data.to_vec(),
            ok: result.ok,
            cancelled: result.cancelled,
            error: result.error.map(|error| clip(error, MAX_ERROR_BYTES).to_owned()),
        }
    }
}

pub(super) async fn end(tx: &mut Tx, ends: Vec<End<'_>>) -> Result<()> {
    ends.iter().for_each(|end| tx.signal(Signal::Command(end.command.key)));
    tx.end_commands(&ends).await?;
    announce::commands_ended(tx, &ends).await
}

/// Stores the first result of each command that was sent to the agent reporting it. Returns how
/// long those commands took.
pub(crate) async fn settle(
    tx: &mut Tx,
    reports: Vec<(Key<Agent>, &Report)>,
) -> Result<Vec<Duration>> {
    let mut ids: Vec<&str> = reports.iter().map(|(_, report)| &*report.id).collect();
    ids.sort_unstable();
    ids.dedup();
    let commands = tx.progress_by_id(ids).await?;
    let awaited = commands
        .iter()
        .filter(|command| matches!(command.state, CommandState::Sent | CommandState::Interrupted));
    let ends: Vec<End> = awaited
        .filter_map(|command| {
            let (_, report) = reports
                .iter()
                .find(|(agent, it)| *agent == command.agent && it.id == command.id)?;
            let state = match report {
                Report { ok: true, .. } => CommandState::Succeeded,
                Report { cancelled: true, .. } if command.cancel_requested => {
                    CommandState::Cancelled
                }
                _ => CommandState::Failed,
            };
            let result = Some(&report.data[..]).filter(|data| !data.is_empty());
            Some(End { command, state, error: report.error.as_deref(), result })
        })
        .collect();
    let now = Timestamp::now();
    let durations = ends.iter().map(|end| now.since(end.command.created_at)).collect();
    end(tx, ends).await?;
    Ok(durations)
}

/// Ends the open commands of agents that are being revoked.
pub(crate) async fn abandon_all(tx: &mut Tx, agents: &[Key<Agent>]) -> Result<()> {
    // A few agents at a time, since each may have a thousand.
    for agents in agents.chunks(64) {
        let open = tx.open_commands(agents).await?;
        let why = "The agent was revoked.";
        end(tx, open.iter().map(|it| it.cancelled(why)).collect()).await?;
    }
    Ok(())
}

/// Ends some of the commands whose time is up. Returns whether there may be more.
pub(crate) async fn end_overdue(store: &Store, heartbeat: Duration) -> Result<bool> {
    // A result that is on its way gets as long as it takes to notice a dead connection.
    let (now, slack) = (Timestamp::now(), heartbeat * 5 / 2);
    if store.read().await?.overdue_commands(now, slack).await?.is_empty() {
        return Ok(false);
    }
    let mut tx = store.write_bulk().await?;
    let overdue = tx.overdue_commands(now, slack).await?;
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
    tx.hold_until_expiry(retried).await?;
    end(&mut tx, ends).await?;
    tx.commit().await.map(|()| true)
}
