//! `/v1/backup`

use std::io::{self, Read};

use axum::{
    body::Body,
    extract::State,
    http::header,
    response::{IntoResponse, Response},
};
use futures_util::stream;
use utoipa_axum::routes;

use super::{Routes, caller::HubWide};
use crate::{
    base::{ErrorCode, Result},
    hub::Hub,
    model::{Scope, scope::HubManage},
    store::snapshot::Snapshot,
};

const CHUNK_BYTES: u64 = 256 << 10;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(take_backup))
}

/// Download a consistent copy of a SQLite hub's database
///
/// The master key is not in it. On PostgreSQL, and while another backup is being taken, it is a 409.
#[utoipa::path(post, path = "/v1/backup", responses((status = 200, description = "The database file", content_type = "application/vnd.sqlite3")))]
async fn take_backup(State(hub): State<Hub>, caller: HubWide<HubManage>) -> Result<Response> {
    let snapshot = hub.store().snapshot().await?;
    let (mut tx, now) = caller.principal.begin(&hub).await?;
    now.require(Scope::HubManage, None)?;
    let entry = caller.actor.did("hub.backed_up", "database");
    entry.with(serde_json::json!({ "bytes": snapshot.bytes })).record(&hub.keys(), &mut tx).await?;
    tx.commit().await?;

    let headers = [
        (header::CONTENT_TYPE, "application/vnd.sqlite3".to_owned()),
        (header::CONTENT_DISPOSITION, "attachment; filename=\"lanyard.db\"".to_owned()),
        (header::CONTENT_LENGTH, snapshot.bytes.to_string()),
    ];
    let chunks = stream::try_unfold(snapshot, move |snapshot| {
        let (hub, principal) = (hub.clone(), caller.principal.clone());
        async move {
            // An outage is no refusal, and is the worst time to lose a backup.
            match principal.confirm(&hub, Scope::HubManage, None).await {
                Err(refusal) if refusal.code() != ErrorCode::Unavailable => {
                    Err(io::Error::other(refusal))
                }
                _ => tokio::task::spawn_blocking(|| next_chunk(snapshot)).await?,
            }
        }
    });
    Ok((headers, Body::from_stream(chunks)).into_response())
}

fn next_chunk(snapshot: Snapshot) -> io::Result<Option<(Vec<u8>, Snapshot)>> {
    let mut chunk = Vec::with_capacity(CHUNK_BYTES as usize);
    let read = (&snapshot.file).take(CHUNK_BYTES).read_to_end(&mut chunk)?;
    Ok((read > 0).then_some((chunk, snapshot)))
}
