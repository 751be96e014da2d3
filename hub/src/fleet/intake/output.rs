//! Storing what commands write and report while they run.

use std::collections::{BTreeMap, HashMap};

use lanyard_protocol as wire;

use super::results::MAX_ID_BYTES;
use crate::{
    base::text::clip,
    fleet::connections::ConnectionHandle,
    model::{Brief, Chunk, CommandState, OutputLog, OutputStream, Progress, Signal},
    store::Tx,
};

/// An `output` frame.
pub(crate) struct Written {
    pub(super) id: String,
    at: i64,
    stream: OutputStream,
    pub(super) data: Vec<u8>,
}

/// A `progress` frame.
pub(crate) struct Progressed {
    pub(super) id: String,
    progress: Progress,
}

/// What an agent says of one command's output.
pub(super) enum Said<'a> {
    Written(&'a Written),
    Progressed(&'a Progressed),
    /// By its result: there are so many bytes in all.
    Total(i64),
}

impl Written {
    pub(crate) fn new(frame: &wire::Output<'_>) -> Self {
        let stream = if frame.stderr { OutputStream::Stderr } else { OutputStream::Stdout };
        let id = clip(frame.id, MAX_ID_BYTES).to_owned();
        Self { id, at: frame.at as i64, stream, data: frame.data.to_vec() }
    }

    /// How many bytes its acknowledgement settles.
    pub(super) fn through(&self) -> u64 {
        self.at.unsigned_abs() + self.data.len() as u64
    }
}

impl Progressed {
    pub(crate) fn new(frame: &wire::Progress<'_>) -> Self {
        let message =
            frame.message.map(|it| clip(it, wire::Progress::MAX_MESSAGE_BYTES).to_owned());
        let progress = Progress { done: frame.done, total: frame.total, message };
        Self { id: clip(frame.id, MAX_ID_BYTES).to_owned(), progress }
    }
}

/// Stores what each connection has said of a command, if that is one of `commands` and was last
/// sent to its process. `logs` has those that exist.
pub(super) fn store(
    tx: &mut Tx,
    commands: &[Brief],
    mut logs: HashMap<String, OutputLog>,
    said: Vec<(&ConnectionHandle, &str, Said<'_>)>,
) {
    if said.is_empty() {
        return;
    }
    let commands: HashMap<_, _> = commands.iter().map(|it| ((it.agent, &*it.id), it)).collect();
    let (mut written, mut bytes) = (BTreeMap::<&str, (OutputLog, Vec<Chunk>)>::new(), 0);
    for (connection, id, said) in said {
        let Some(command) = commands.get(&(connection.agent, id)) else { continue };
        let has_result = command.state.has_ended() && command.state != CommandState::Interrupted;
        let so_far = written.get(id).map(|(log, _)| log).or(logs.get(id));
        let is_welcome = match said {
            // A result may come from the spool of the process that ran the command.
            Said::Total(_) => !has_result,
            _ if command.instance != Some(connection.instance) => false,
            Said::Progressed(_) => !has_result,
            Said::Written(_) => !has_result || so_far.is_some_and(|log| log.outstanding() > 0),
        };
        if !is_welcome || command.attempts == 0 {
            continue;
        }
        let (log, chunks) =
            written.entry(id).or_insert_with(|| (logs.remove(id).unwrap_or_default(), Vec::new()));
        bytes -= log.size();
        log.turn_to(command.attempts, chunks);
        match said {
            Said::Written(it) => log.append(it.at, it.stream, &it.data, chunks),
            Said::Progressed(it) => log.progress = Some(it.progress.clone()),
            Said::Total(total) => log.announce(total, chunks),
        }
        bytes += log.size();
        tx.signal(Signal::Output(command.key));
    }
    tx.add_output(&Vec::from_iter(
        written.iter().map(|(id, (log, chunks))| (*id, log, &chunks[..])),
    ));
    tx.count_output_bytes(bytes);
}
