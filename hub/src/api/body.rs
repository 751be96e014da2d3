//! Reading a JSON body, within limits on its size, its time and all bodies together.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{
    extract::{FromRequest, Request},
    http::header,
};
use futures_util::StreamExt;
use serde::de::DeserializeOwned;

use super::{admission, app::App, extract::text, json};
use crate::{
    base::{
        Error, ErrorCode, Result,
        queues::{Place, Room},
        text::clip,
    },
    model::Actor,
};

/// For any body that carries no command arguments.
const MAX_BYTES: usize = 256 << 10;
/// For one that does. JSON may be several times the size of the MessagePack that it becomes.
pub(super) const COMMAND_BYTES: usize = 4 << 20;
/// For a caller who has shown no scope. It is also what a body may take outside the shared room,
/// so that small requests never find that full.
const SMALL_BYTES: usize = 16 << 10;
const TIMEOUT: Duration = Duration::from_secs(30);
/// After a body that took longer, the caller is checked again: holding a body back must not
/// outlast a revocation.
const PROMPT: Duration = Duration::from_millis(2);

/// A JSON object of at most `MAX` bytes. No body at all reads as `{}`.
pub(super) struct Body<T, const MAX: usize = MAX_BYTES>(pub(super) T);

impl<T: DeserializeOwned, const MAX: usize> FromRequest<Arc<App>> for Body<T, MAX> {
    type Rejection = Error;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self> {
        let (bytes, _room) = receive(request, app, MAX).await?;
        let object = match bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes).trim_ascii() {
            b"" => b"{}",
            object @ [b'{', ..] => object,
            _ => return Err(Error::invalid("The body must be a JSON object, in UTF-8.")),
        };
        json::read(object).map(Self).map_err(|cause| {
            Error::invalid(format!("The body cannot be used: {}.", clip(&cause, 500)))
        })
    }
}

/// The body's bytes, and their places in the shared room.
pub(super) async fn receive(
    request: Request,
    app: &App,
    max: usize,
) -> Result<(Vec<u8>, Vec<Place>)> {
    let (actor, started) = (request.extensions().get::<Actor>().cloned(), Instant::now());
    let max = if actor.is_some() { max } else { SMALL_BYTES };
    let read = tokio::time::timeout(TIMEOUT, read(request, max, &app.rooms.bodies)).await;
    let body = read.map_err(|_| Error::invalid("The body took too long to arrive."))??;
    if let Some(actor) = actor.filter(|_| started.elapsed() > PROMPT) {
        app.operators.authentication.confirm(&actor).await?;
    }
    Ok(body)
}

/// Takes from `room` as the buffer grows, so that announcing a large body reserves nothing. The
/// buffer's capacity is what counts, since that can be twice what has arrived.
async fn read(request: Request, max: usize, room: &Room) -> Result<(Vec<u8>, Vec<Place>)> {
    let too_large = || Error::new(ErrorCode::TooLarge, format!("The body is over {max} bytes."));
    let party = admission::party(request.extensions());
    let stated =
        text(request.headers(), header::CONTENT_LENGTH).and_then(|n| n.parse::<u64>().ok());
    if stated.is_some_and(|length| length > max as u64) {
        return Err(too_large());
    }
    let (mut bytes, mut taken) = (Vec::new(), Vec::new());
    let mut chunks = request.into_body().into_data_stream();
    while let Some(chunk) = chunks.next().await {
        let chunk = chunk.map_err(|_| Error::invalid("The body broke off."))?;
        let length = bytes.len() + chunk.len();
        if length > max {
            return Err(too_large());
        }
        if length > bytes.capacity() {
            let whole = stated.map_or(max, |stated| stated as usize);
            let capacity = length.next_power_of_two().min(whole).max(length);
            let growth = capacity.saturating_sub(bytes.capacity().max(SMALL_BYTES));
            taken.extend((growth > 0).then(|| room.take_for(&party, growth)).transpose()?);
            bytes.reserve_exact(capacity - bytes.len());
        }
        bytes.extend_from_slice(&chunk);
    }
    Ok((bytes, taken))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_room_is_charged_for_all_the_memory_that_a_body_holds() {
        let (chunk, room) = (vec![b' '; 30_000], Room::new(64 << 20));
        for stated in [None, Some(70 * chunk.len())] {
            let chunks = vec![Ok::<_, std::convert::Infallible>(chunk.clone()); 70];
            let mut request =
                Request::new(axum::body::Body::from_stream(futures_util::stream::iter(chunks)));
            request.headers_mut().extend(stated.map(|n| (header::CONTENT_LENGTH, n.into())));
            let (bytes, taken) = read(request, 4 << 20, &room).await.unwrap();
            assert_eq!(bytes.len(), 70 * chunk.len());
            assert_eq!(
                bytes.capacity(),
                SMALL_BYTES + taken.iter().map(Place::amount).sum::<usize>()
            );
            assert!(bytes.capacity() <= stated.unwrap_or(4 << 20));
        }
    }
}
