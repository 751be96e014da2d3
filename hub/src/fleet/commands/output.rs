//! Reading a command's output, from any point and as it comes.

use std::time::Duration;

use tokio::time::Instant;

use super::Commands;
use crate::{
    base::{Cursor, Error, Result, Timestamp, Window},
    model::{
        Actor, Command, CommandState, Key, OutputLog, OutputPiece, OutputStream, Progress, Project,
        Signal,
    },
};

/// A page ends early once it holds this much.
const PAGE_BYTES: usize = 256 << 10;
/// So many pieces are read at first. More are read only if those were small.
const FIRST_READ: usize = 16;

/// A part of a command's output.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OutputPage {
    /// Oldest first.
    pub pieces: Vec<OutputPiece>,
    /// The place to resume.
    pub next: Cursor,
    /// The command has ended, and nothing follows this page.
    pub complete: bool,
    /// The command's state.
    pub state: CommandState,
    /// The command's progress.
    pub progress: Option<Progress>,
}

impl Commands {
    /// Waits up to `wait` for there to be output, other progress, or an end.
    pub(crate) async fn output(
        &self,
        actor: &Actor,
        project: Key<Project>,
        id: &str,
        window: Window,
        wait: Duration,
    ) -> Result<OutputPage> {
        let (signals, deadline, mut progress) = (self.store.signals(), Instant::now() + wait, None);
        loop {
            let at = signals.now();
            let (key, log, page) = self.read_output(actor, project, id, window).await?;
            let has_progressed =
                *progress.get_or_insert_with(|| page.progress.clone()) != page.progress;
            if page.complete || !page.pieces.is_empty() || has_progressed {
                return Ok(page);
            }
            let patience = log.gives_up_at().since(Timestamp::now());
            let news = async {
                tokio::select! {
                    () = signals.after(at, Signal::Output(key)) => {}
                    () = signals.after(at, Signal::Command(key)) => {}
                    () = tokio::time::sleep(patience), if page.state.has_ended() => {}
                }
            };
            if !self.shutdown.wait_for(news, deadline).await {
                return Ok(page);
            }
        }
    }

    /// Waits for progress other than `known`. It pauses before each look, so a command that writes
    /// without end costs few reads.
    #[cfg(feature = "mcp")]
    pub(crate) async fn next_progress(
        &self,
        actor: &Actor,
        project: Key<Project>,
        id: &str,
        known: Option<&Progress>,
    ) -> Result<Progress> {
        loop {
            tokio::time::sleep(Duration::from_millis(100)).await;
            let at = self.store.signals().now();
            let found = self.store.read().await?.output_of(project, id, &actor.reach).await?;
            let (key, _, log) = found.ok_or_else(|| Error::not_found("command"))?;
            match log.progress {
                Some(progress) if Some(&progress) != known => return Ok(progress),
                _ => self.store.signals().after(at, Signal::Output(key)).await,
            }
        }
    }

    async fn read_output(
        &self,
        actor: &Actor,
        project: Key<Project>,
        id: &str,
        window: Window,
    ) -> Result<(Key<Command>, OutputLog, OutputPage)> {
        let db = self.store.read().await?;
        let found = db.output_of(project, id, &actor.reach).await?;
        let (key, state, log) = found.ok_or_else(|| Error::not_found("command"))?;
        let progress = log.progress.clone();
        let mut page = OutputPage {
            pieces: Vec::new(),
            next: window.above(),
            complete: false,
            state,
            progress,
        };
        let (mut bytes, mut most) = (0, FIRST_READ);
        while page.next.0 < log.length && page.pieces.len() < window.limit && bytes < PAGE_BYTES {
            most = most.min(window.limit - page.pieces.len());
            let pieces = db.output_pieces(id, (page.next, log.length), most).await?;
            if pieces.is_empty() {
                page.push(gap(&log, log.length));
            }
            for piece in pieces {
                if bytes < PAGE_BYTES {
                    bytes += piece.bytes.len();
                    page.push(piece);
                }
            }
            most *= 4;
        }
        let is_awaited = log.outstanding() > 0 && Timestamp::now() < log.gives_up_at();
        if state.has_ended() && !is_awaited && page.next.0 >= log.length {
            let end = log.length + log.outstanding();
            page.complete = page.next.0 >= end || page.pieces.len() < window.limit;
            if page.next.0 < end && page.complete {
                page.push(gap(&log, end));
            }
        }
        Ok((key, log, page))
    }
}

impl OutputPage {
    /// Adds the part of `piece` that follows `next`.
    fn push(&mut self, mut piece: OutputPiece) {
        let start = piece.until.0 - piece.bytes.len() as i64;
        piece.bytes.drain(..(self.next.0 - start).max(0) as usize);
        piece.skipped_bytes = (start - self.next.0).max(0).unsigned_abs();
        self.next = piece.until;
        self.pieces.push(piece);
    }
}

/// Stands for the output up to `until` that is not there.
fn gap(log: &OutputLog, until: i64) -> OutputPiece {
    OutputPiece {
        stream: OutputStream::Stdout,
        bytes: Vec::new(),
        skipped_bytes: 0,
        attempt: log.attempt,
        time: log.written_at,
        until: Cursor(until),
    }
}
