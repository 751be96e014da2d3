//! Large answers, which stay in memory for as long as their caller does not read them.

use std::{
    convert::Infallible,
    pin::Pin,
    sync::{Arc, OnceLock},
    task::{Context, Poll},
};

use axum::{
    body::{Body, HttpBody},
    extract::{Request, State},
    http::Method,
    middleware::Next,
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use hyper::body::{Frame, SizeHint};

use super::app::App;
use crate::base::{
    Error, Result,
    queues::{Party, Place},
};

/// What the connection is given at a time. An answer no larger than this needs no room.
const PIECE_BYTES: usize = 32 << 10;

/// Who an answer is for, once the request has been admitted.
#[derive(Clone, Default)]
pub(super) struct Recipient(Arc<OnceLock<Party>>);

impl Recipient {
    pub(super) fn is(&self, party: &Party) {
        self.0.get_or_init(|| party.clone());
    }
}

/// A place for `bytes` of an answer, if they need one.
pub(super) fn take_place(app: &App, party: &Party, bytes: usize) -> Result<Option<Place>> {
    (bytes > PIECE_BYTES).then(|| app.rooms.answers.take_for(party, bytes)).transpose()
}

/// Refuses a read whose answer has no room. The answer to a change is never withheld.
pub(super) async fn bound(
    State(app): State<Arc<App>>,
    mut request: Request,
    next: Next,
) -> Result<Response> {
    if request.method() != Method::GET {
        return Ok(next.run(request).await);
    }
    let recipient = Recipient::default();
    request.extensions_mut().insert(recipient.clone());
    let response = next.run(request).await;
    match recipient.0.get() {
        Some(party) => within_room(&app, party, response).await,
        None => Ok(response),
    }
}

/// The same answer, which holds a place until it is read.
pub(super) async fn within_room(app: &App, party: &Party, response: Response) -> Result<Response> {
    let size = response.body().size_hint().exact().unwrap_or(0) as usize;
    let Some(place) = take_place(app, party, size)? else { return Ok(response) };
    let (head, body) = response.into_parts();
    let rest = axum::body::to_bytes(body, size).await.map_err(Error::unavailable)?;
    Ok((head, Body::new(Pieces::new(rest, Some(place)))).into_response())
}

/// Keeps its place until the connection has taken the last piece.
pub(super) struct Pieces {
    rest: Bytes,
    _place: Option<Place>,
}

impl Pieces {
    pub(super) fn new(whole: impl Into<Bytes>, place: Option<Place>) -> Self {
        Self { rest: whole.into(), _place: place }
    }
}

impl Iterator for Pieces {
    type Item = Bytes;

    fn next(&mut self) -> Option<Bytes> {
        let piece = self.rest.split_to(self.rest.len().min(PIECE_BYTES));
        // A copy, since a slice would keep the whole answer alive after its place is given back.
        (!piece.is_empty()).then(|| Bytes::copy_from_slice(&piece))
    }
}

impl HttpBody for Pieces {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        Poll::Ready(self.next().map(|piece| Ok(Frame::data(piece))))
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.rest.len() as u64)
    }
}
