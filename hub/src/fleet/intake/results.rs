//! Storing agents' word on their commands: that one has started, how it ended, or that it has not
//! started and will not.

use std::{collections::HashMap, time::Duration};

use lanyard_protocol::{CommandResult, Output};

use crate::{
    base::{Result, Timestamp, text::clip},
    fleet::{connections::ConnectionHandle, ending},
    model::{Access, Brief, Command, CommandState, End, Key},
    store::Tx,
};

const MAX_ERROR_BYTES: usize = 16 << 10;
/// No id is longer, so more of one need not be kept to acknowledge it.
pub(super) const MAX_ID_BYTES: usize = 255;

pub(crate) struct Report {
    pub(super) id: String,
    pub(super) news: News,
}

pub(super) enum News {
    Started,
    NotStarted,
    Ended(Outcome),
}

pub(super) struct Outcome {
    pub(super) data: Vec<u8>,
    ok: bool,
    cancelled: bool,
    stopped: bool,
    error: Option<String>,
    /// How many bytes of output there are.
    pub(super) output: i64,
}

/// The commands that a round has stored a result for, with how long each took.
pub(super) type Settled = HashMap<Key<Command>, Duration>;

impl Report {
    pub(crate) fn started(id: &str) -> Self {
        Self::new(id, News::Started)
    }

    pub(crate) fn not_started(id: &str) -> Self {
        Self::new(id, News::NotStarted)
    }

    pub(crate) fn ended(result: &CommandResult<'_>) -> Self {
        let CommandResult { ok, cancelled, stopped, .. } = *result;
        let error = result.error.map(|error| clip(error, MAX_ERROR_BYTES).to_owned());
        let output = result.output.unwrap_or(0).min(Output::MAX_END) as i64;
        let outcome = Outcome { data: result.data.to_vec(), ok, cancelled, stopped, error, output };
        Self::new(result.id, News::Ended(outcome))
    }

    fn new(id: &str, news: News) -> Self {
        Self { id: clip(id, MAX_ID_BYTES).to_owned(), news }
    }
}

/// Stores what each report says of one of `commands`, if that was sent to the agent reporting it.
/// A command's first result stands.
pub(super) async fn settle(
    tx: &mut Tx,
    commands: &[Brief],
    reports: Vec<(&ConnectionHandle, &Access, &Report)>,
) -> Result<Settled> {
    let awaited = commands.iter().filter(|command| {
        command.instance.is_some()
            && (!command.state.has_ended() || command.state == CommandState::Interrupted)
    });
    let mut awaited: HashMap<_, _> = awaited.map(|it| ((it.agent, &*it.id), it)).collect();
    let (mut started, mut queued, mut ends) = (Vec::new(), Vec::new(), Vec::new());
    let now = Timestamp::now();
    for (connection, access, Report { id, news }) in reports {
        let Some(&command) = awaited.get(&(connection.agent, &**id)) else { continue };
        let is_its = command.is_with(connection.instance);
        // What an older connection gives back may have been sent again, and started, since.
        let may_give_back = is_its && access.is_held_by(connection.turn());
        match news {
            News::Started => {
                started.extend((is_its && !command.started).then_some(command.key));
                continue;
            }
            News::NotStarted if !may_give_back => continue,
            News::NotStarted if command.started || started.contains(&command.key) => {
                ends.push(command.forgotten());
            }
            News::NotStarted => queued.push(command.taken_back(false)),
            News::Ended(Outcome { stopped: true, ok: false, .. })
                if may_give_back && command.may_run_again(now) =>
            {
                queued.push(command.taken_back(true));
            }
            News::Ended(outcome) => {
                let end = outcome.ends(command, connection.knows_slots);
                ends.extend((end.state != command.state).then_some(end));
            }
        }
        awaited.remove(&(connection.agent, &**id));
    }
    let settled = ends.iter().map(|end| (end.command.key, now.since(end.command.created_at)));
    let settled = settled.collect();
    tx.mark_started(started);
    ending::take_back(tx, &queued).await?;
    ending::end(tx, ends).await.map(|()| settled)
}

impl Outcome {
    fn ends<'a>(&'a self, command: &'a Brief, tells_starts: bool) -> End<'a> {
        let mut error = self.error.as_deref();
        let state = match self {
            Self { ok: true, .. } => CommandState::Succeeded,
            Self { cancelled: true, .. } if command.cancel_requested && command.attempts > 1 => {
                error = Some("One attempt was cancelled, and another may have run to its end.");
                CommandState::Interrupted
            }
            Self { cancelled: true, .. } if command.cancel_requested => CommandState::Cancelled,
            _ => CommandState::Failed,
        };
        let result = Some(&self.data[..]).filter(|data| !data.is_empty());
        End { command, state, error, result, started_at_once: tells_starts }
    }
}
