//! A page of a command's output that is small enough for a model.

use std::time::Duration;

use serde_json::{Value, json};

use crate::{
    api::{app::App, caller::Allowed},
    base::{Cursor, Result, Window},
    model::{Command, OutputPiece},
};

/// As JSON.
const PAGE_BYTES: usize = 12 << 10;
/// What a piece takes besides its text.
const PIECE_BYTES: usize = 64;
/// How long to wait for the last of the output, which a result can overtake.
const LAG: Duration = Duration::from_secs(1);

pub(super) struct Page {
    pub(super) pieces: Vec<Value>,
    pub(super) next: Cursor,
    /// The command has ended, and nothing follows this page.
    pub(super) complete: bool,
}

pub(super) async fn read<S>(
    app: &App,
    caller: &Allowed<S>,
    command: &Command,
    after: Cursor,
) -> Result<Page> {
    let read = |after, wait| {
        let window = Window { after: Some(after), limit: 1000 };
        app.fleet.commands.output(&caller.actor, caller.project.key, &command.id, window, wait)
    };
    let mut stored = read(after, Duration::ZERO).await?;
    if command.state.has_ended() && !stored.complete {
        read(Cursor(i64::MAX), LAG).await?;
        stored = read(after, Duration::ZERO).await?;
    }
    let mut page = Page { pieces: Vec::new(), next: stored.next, complete: stored.complete };
    let mut room = PAGE_BYTES;
    for piece in joined(stored.pieces) {
        let length = fitting(&piece.bytes, room);
        let text = String::from_utf8_lossy(&piece.bytes[..length]);
        let mut view = json!({ "stream": piece.stream, "text": text });
        if piece.skipped_bytes > 0 {
            view["skipped_bytes"] = piece.skipped_bytes.into();
        }
        room = room.saturating_sub(view.to_string().len());
        page.pieces.push(view);
        if length < piece.bytes.len() || room < PIECE_BYTES {
            let next = Cursor(piece.until.0 - (piece.bytes.len() - length) as i64);
            (page.complete, page.next) = (page.complete && next == page.next, next);
            break;
        }
    }
    Ok(page)
}

/// Makes one piece of those that follow each other in one stream.
fn joined(mut pieces: Vec<OutputPiece>) -> Vec<OutputPiece> {
    pieces.dedup_by(|piece, last| {
        let follows = piece.stream == last.stream && piece.skipped_bytes == 0;
        if follows {
            last.bytes.append(&mut piece.bytes);
            last.until = piece.until;
        }
        follows
    });
    pieces
}

/// How many of `bytes` make whole characters that take at most `room` as JSON.
fn fitting(bytes: &[u8], mut room: usize) -> usize {
    let sizes = bytes.utf8_chunks().flat_map(|chunk| {
        let size = |c: char| match c {
            '"' | '\\' | '\n' | '\r' | '\t' => 2,
            ..' ' => 6,
            _ => c.len_utf8(),
        };
        let broken = Some((chunk.invalid().len(), 3)).filter(|(length, _)| *length > 0);
        chunk.valid().chars().map(move |c| (c.len_utf8(), size(c))).chain(broken)
    });
    let fits =
        |(_, size): &(usize, usize)| room.checked_sub(*size).inspect(|it| room = *it).is_some();
    sizes.take_while(fits).map(|(length, _)| length).sum()
}
