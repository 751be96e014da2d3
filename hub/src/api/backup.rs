//! `/v1/backup`

use std::{io, sync::Arc};

use axum::{
    body::Body,
    extract::State,
    http::{HeaderMap, header},
    response::{IntoResponse, Response},
};
use futures_util::stream;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    caller::HubWide,
    extract::text,
};
use crate::{
    base::{ErrorCode, Result},
    model::scope::HubManage,
};

const SQLITE: &str = "application/vnd.sqlite3";
/// The only type of file that some generated clients know.
const BYTES: &str = "application/octet-stream";

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(take_backup))
}

/// Download a consistent copy of a SQLite hub's database
///
/// The master key is not in it. On PostgreSQL, and while another backup is being taken, it is a 409.
#[utoipa::path(
    post,
    path = "/v1/backup",
    responses((
        status = 200,
        description = "The database file",
        content(("application/vnd.sqlite3"), ("application/octet-stream"))
    ))
)]
async fn take_backup(
    State(app): State<Arc<App>>,
    caller: HubWide<HubManage>,
    request: HeaderMap,
) -> Result<Response> {
    let backup = app.operators.database.back_up(&caller.principal).await?;
    let accepts = |media| text(&request, header::ACCEPT).is_some_and(|all| all.contains(media));
    let media = if accepts(BYTES) && !accepts(SQLITE) { BYTES } else { SQLITE };
    let headers = [
        (header::CONTENT_TYPE, media.to_owned()),
        (header::CONTENT_DISPOSITION, "attachment; filename=\"lanyard.db\"".to_owned()),
        (header::CONTENT_LENGTH, backup.bytes().to_string()),
    ];
    let chunks = stream::try_unfold(backup, move |backup| {
        let (app, actor) = (app.clone(), caller.actor.clone());
        async move {
            // An outage is no refusal, and is the worst time to lose a backup.
            match app.operators.authentication.confirm(&actor).await {
                Err(refusal) if refusal.code() != ErrorCode::Unavailable => {
                    Err(io::Error::other(refusal))
                }
                _ => tokio::task::spawn_blocking(|| backup.next_chunk()).await?,
            }
        }
    });
    Ok((headers, Body::from_stream(chunks)).into_response())
}
