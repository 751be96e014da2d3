//! `P/commands/{id}/output`

use std::sync::Arc;

use axum::{Json, extract::State};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    caller::Allowed,
    extract::{Paging, Target},
    wait::{Wait, WaitParams, while_allowed},
};
use crate::{
    base::{Cursor, Result, Timestamp, Window},
    fleet::commands::output::OutputPage,
    model::{CommandState, OutputPiece, OutputStream, Progress, scope::CommandsRead},
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(read_output))
}

#[derive(Serialize, ToSchema)]
#[schema(as = OutputPage)]
struct PageView {
    items: Vec<PieceView>,
    /// Always the place to resume.
    #[schema(value_type = String)]
    next: Cursor,
    /// The command has ended, and nothing follows this page.
    complete: bool,
    state: CommandState,
    progress: Option<Progress>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = OutputPiece)]
struct PieceView {
    stream: OutputStream,
    /// Whole characters, and not always whole lines. U+FFFD stands for what is not UTF-8.
    text: String,
    /// The exact bytes, if they are not UTF-8.
    #[serde(skip_serializing_if = "Option::is_none")]
    text_base64: Option<String>,
    /// How many bytes are missing just before this piece.
    skipped_bytes: u64,
    /// From 1. It rises when the command is run again.
    attempt: i64,
    /// When the hub received it.
    time: Timestamp,
}

impl From<OutputPiece> for PieceView {
    fn from(OutputPiece { stream, bytes, skipped_bytes, attempt, time, .. }: OutputPiece) -> Self {
        let (text, text_base64) = match String::from_utf8(bytes).map_err(|it| it.into_bytes()) {
            Ok(text) => (text, None),
            Err(bytes) => {
                (String::from_utf8_lossy(&bytes).into(), Some(BASE64_STANDARD.encode(bytes)))
            }
        };
        Self { stream, text, text_base64, skipped_bytes, attempt, time }
    }
}

/// Read a command's output, oldest first
///
/// The wait ends as soon as there is output, the progress changes, or the output is complete.
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/commands/{id}/output",
    params(Paging, WaitParams),
    responses((status = 200, body = PageView))
)]
async fn read_output(
    State(app): State<Arc<App>>,
    caller: Allowed<CommandsRead>,
    Target(id): Target,
    window: Window,
    wait: Wait,
) -> Result<Json<PageView>> {
    let reading =
        app.fleet.commands.output(&caller.actor, caller.project.key, &id, window, wait.time);
    let OutputPage { pieces, next, complete, state, progress } =
        while_allowed(&app, &caller, reading).await?;
    wait.finish(&app, &caller, !pieces.is_empty() || complete).await?;
    let items = pieces.into_iter().map(PieceView::from).collect();
    Ok(Json(PageView { items, next, complete, state, progress }))
}
