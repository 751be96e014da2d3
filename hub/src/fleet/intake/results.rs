//! Storing agents' word on how commands ended.

use std::{collections::HashMap, time::Duration};

use lanyard_protocol::CommandResult;

use crate::{
    base::{Result, Timestamp, text::clip},
    fleet::ending,
    model::{Agent, Command, CommandState, End, Key, Progress},
    store::Tx,
};

const MAX_ERROR_BYTES: usize = 16 << 10;
/// No id is longer, so more of one need not be kept to acknowledge it.
const MAX_ID_BYTES: usize = 255;

pub(crate) struct Report {
    pub(super) id: String,
    pub(super) data: Vec<u8>,
    ok: bool,
    cancelled: bool,
    error: Option<String>,
}

/// The commands that a round has stored a result for, with how long each took.
pub(super) type Settled = HashMap<Key<Command>, Duration>;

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

/// Stores the first result of each of `commands` that was sent to the agent reporting it.
pub(super) async fn settle(
    tx: &mut Tx,
    commands: &[Progress],
    reports: Vec<(Key<Agent>, &Report)>,
) -> Result<Settled> {
    let awaited = commands
        .iter()
        .filter(|command| matches!(command.state, CommandState::Sent | CommandState::Interrupted));
    let mut awaited: HashMap<_, _> = awaited.map(|it| ((it.agent, &*it.id), it)).collect();
    let ends = reports.into_iter().filter_map(|(agent, report)| {
        let command = awaited.remove(&(agent, &report.id))?;
        let state = match report {
            Report { ok: true, .. } => CommandState::Succeeded,
            Report { cancelled: true, .. } if command.cancel_requested => CommandState::Cancelled,
            _ => CommandState::Failed,
        };
        let result = Some(&report.data[..]).filter(|data| !data.is_empty());
        Some(End { command, state, error: report.error.as_deref(), result })
    });
    let (ends, now) = (ends.collect::<Vec<_>>(), Timestamp::now());
    let settled = ends.iter().map(|end| (end.command.key, now.since(end.command.created_at)));
    let settled = settled.collect();
    ending::end(tx, ends).await.map(|()| settled)
}
