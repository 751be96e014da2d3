//! `P/events`

use std::{convert::Infallible, fmt::Write, sync::Arc, time::Duration};

use axum::{
    Json,
    extract::State,
    http::{HeaderMap, header},
    response::{IntoResponse, Response},
};
use futures_util::stream;
use serde::Deserialize;
use serde_json::json;
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    caller::Allowed,
    extract::{Paging, Params, text},
    wait::{self, Wait, WaitParams, while_allowed},
};
use crate::{
    base::{Cursor, Error, ErrorCode, Page, Result, Window},
    model::{Event, EventFilter, EventView, Key, Project, scope::EventsRead},
};

const MAX_TAIL: usize = 1000;
const STREAM_PAGE: usize = 1000;
/// A quiet stream says something this often, so that proxies keep it open.
const KEEP_ALIVE: Duration = Duration::from_secs(15);

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(list_events)).routes(routes!(stream_events))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filters {
    /// An agent's id or name.
    agent: Option<String>,
    /// An event name.
    name: Option<String>,
    /// Without a cursor, start this many events before the end instead of at the oldest.
    #[param(maximum = 1000)]
    tail: Option<usize>,
}

impl Filters {
    async fn resolve(
        self,
        app: &App,
        project: Key<Project>,
        after: Option<Cursor>,
    ) -> Result<(EventFilter, Cursor)> {
        let mut filter = EventFilter { project, agent: None, name: self.name };
        if let Some(agent) = &self.agent {
            filter.agent = Some(app.fleet.agents.get(project, agent).await?.key);
        }
        let start = match (after, self.tail) {
            (_, Some(count)) if count > MAX_TAIL => {
                return Err(Error::invalid(format!("`tail` takes 0 to {MAX_TAIL}.")));
            }
            (None, Some(count)) => app.fleet.events.tail(&filter, count).await?,
            (after, _) => after.unwrap_or_default(),
        };
        Ok((filter, start))
    }
}

/// Read events, oldest first
///
/// `next` is always the place to resume.
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/events",
    params(Filters, Paging, WaitParams),
    responses((status = 200, body = Page<EventView>))
)]
async fn list_events(
    State(app): State<Arc<App>>,
    caller: Allowed<EventsRead>,
    Params(filters): Params<Filters>,
    window: Window,
    wait: Wait,
) -> Result<Json<Page<EventView>>> {
    let (filter, after) = filters.resolve(&app, caller.project.key, window.after).await?;
    let reading = app.fleet.events.read(&filter, after, window.limit, wait.time);
    let page = while_allowed(&app, &caller, reading).await?;
    if !wait.time.is_zero() && !page.items.is_empty() {
        caller.confirm(&app).await?;
    }
    Ok(Json(page.map(EventView::from)))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Resume {
    /// A cursor. `Last-Event-ID` wins over it.
    #[param(value_type = Option<String>, pattern = "^[0-9]{1,18}$")]
    after: Option<Cursor>,
}

/// Follow events as Server-Sent Events
///
/// Each `id` is a cursor. A stream that the hub has to end sends a last event of type `problem`.
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/events/stream",
    params(Filters, Resume),
    responses((status = 200, content_type = "text/event-stream", body = String))
)]
async fn stream_events(
    State(app): State<Arc<App>>,
    caller: Allowed<EventsRead>,
    Params(filters): Params<Filters>,
    Params(Resume { after }): Params<Resume>,
    headers: HeaderMap,
) -> Result<Response> {
    let place = wait::take_place(&app)?;
    let last_seen = text(&headers, "last-event-id").filter(|id| !id.is_empty());
    let after = last_seen.map(str::parse).transpose()?.or(after);
    let (filter, after) = filters.resolve(&app, caller.project.key, after).await?;
    // Read before answering, so that a bad cursor is an HTTP error.
    let first = app.fleet.events.read(&filter, after, STREAM_PAGE, Duration::ZERO).await?;

    let (sender, mut receiver) = mpsc::channel(1);
    let feeding = async move {
        let following = follow(&app, &caller, &filter, first, &sender);
        let error = tokio::select! {
            biased;
            refusal = caller.withdrawn(&app) => refusal,
            Err(error) = following => error,
        };
        drop(place);
        let problem = json!({ "code": error.code().as_str(), "detail": error.detail() });
        let _ = sender.send(format!("event: problem\ndata: {problem}\n\n")).await;
    };
    // A task of its own, which ends with the body. A body that nobody reads is not polled, and must
    // not sit on a database connection meanwhile.
    let feeding = AbortOnDropHandle::new(tokio::spawn(feeding));
    let body = axum::body::Body::from_stream(stream::poll_fn(move |cx| {
        let _held = &feeding;
        receiver.poll_recv(cx).map(|chunk| chunk.map(Ok::<_, Infallible>))
    }));
    let unbuffered = (header::HeaderName::from_static("x-accel-buffering"), "no");
    Ok(([(header::CONTENT_TYPE, "text/event-stream"), unbuffered], body).into_response())
}

async fn follow(
    app: &App,
    caller: &Allowed<EventsRead>,
    filter: &EventFilter,
    mut page: Page<Event>,
    sender: &mpsc::Sender<String>,
) -> Result<Infallible> {
    loop {
        let (mut chunk, after) = (String::new(), page.next.unwrap_or_default());
        if page.items.is_empty() {
            // An id without data moves the reader's place and fires no event.
            let _ = write!(chunk, ": waiting\nid: {after}\n\n");
        }
        for event in page.items.into_iter().map(EventView::from) {
            let json = serde_json::to_string(&event).map_err(Error::unavailable)?;
            let _ = write!(chunk, "id: {}\ndata: {json}\n\n", event.cursor);
        }
        sender.send(chunk).await.map_err(Error::unavailable)?;
        if app.shutdown.has_begun() {
            return Err(Error::new(
                ErrorCode::Unavailable,
                "This node is shutting down. Resume from your last id.",
            ));
        }
        page = app.fleet.events.read(filter, after, STREAM_PAGE, KEEP_ALIVE).await?;
        if !page.items.is_empty() {
            caller.confirm(app).await?;
        }
    }
}
