//! `P/events`

use std::{convert::Infallible, fmt::Write, sync::Arc, time::Duration};

use axum::{
    Json,
    extract::State,
    http::{HeaderMap, header},
    response::{AppendHeaders, IntoResponse, IntoResponseParts, Response},
};
use futures_util::{StreamExt, stream};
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
    unsent::{self, Pieces},
    wait::{self, Wait, WaitParams, while_allowed},
};
use crate::{
    base::{Cursor, Error, ErrorCode, Page, Result, Window},
    model::{Event, EventSearch, EventView, Period, scope::EventsRead},
};

const MAX_TAIL: usize = 1000;
const STREAM_PAGE: usize = 1000;
/// A quiet stream says something this often, so that proxies keep it open.
const KEEP_ALIVE: Duration = Duration::from_secs(15);
/// How soon a stream tries again after its caller had too much unread.
const RETRY: Duration = Duration::from_secs(1);
pub(super) const DELETED: &str = "Lanyard-Deleted-Through";

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(list_events)).routes(routes!(stream_events))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Filters {
    /// An agent's id or name, or the prefix of one of its tokens.
    pub(super) agent: Option<String>,
    /// The id of one of that agent's connections.
    #[param(value_type = Option<String>, pattern = "^[0-9]{1,18}$")]
    pub(super) connection: Option<Cursor>,
    /// An event name. A trailing `*` matches any ending.
    pub(super) name: Option<String>,
    /// Without a cursor, start this many events before the end instead of at the oldest.
    #[param(maximum = 1000)]
    pub(super) tail: Option<usize>,
}

impl Filters {
    pub(super) async fn resolve(
        self,
        app: &App,
        caller: &Allowed<EventsRead>,
        period: Period,
        after: Option<Cursor>,
    ) -> Result<(EventSearch, Cursor)> {
        if self.name.as_deref() == Some("") {
            return Err(Error::invalid("`name` is empty. Leave it out for events of every name."));
        }
        let (actor, project) = (&caller.actor, caller.project.key);
        let mut search = EventSearch::all_of(project);
        (search.filter.name, search.connection) = (self.name, self.connection);
        search.reach = actor.reach.clone();
        if let Some(agent) = &self.agent {
            search.filter.agent = Some(app.fleet.agents.key_of(actor, project, agent).await?);
        } else if self.connection.is_some() {
            return Err(Error::invalid(
                "`connection` names one of an agent's, so give `agent` too.",
            ));
        }
        app.fleet.events.narrow(&actor.id, &mut search, period).await?;
        let start = match (after, self.tail) {
            (_, Some(count)) if count > MAX_TAIL => {
                return Err(Error::invalid(format!("`tail` takes 0 to {MAX_TAIL}.")));
            }
            (None, Some(count)) => app.fleet.events.tail(&caller.actor.id, &search, count).await?,
            (after, _) => after.unwrap_or_default(),
        };
        Ok((search, start))
    }
}

/// For a reader that resumed at `after` and got `page`: how far retention had overtaken it.
pub(super) async fn deleted(
    app: &App,
    caller: &Allowed<EventsRead>,
    after: Option<Cursor>,
    page: &Page<Event>,
) -> Result<Option<Cursor>> {
    let Some(after) = after.filter(|after| *after != Cursor::default()) else { return Ok(None) };
    let has_no_gap = match page.items.first() {
        Some(first) => first.cursor.0 - 1 == after.0,
        None => page.next == Some(after),
    };
    if has_no_gap {
        return Ok(None);
    }
    let through = app.fleet.events.deleted_through(&caller.actor.id).await?;
    Ok((through > after).then_some(through))
}

fn deleted_header(through: Option<Cursor>) -> impl IntoResponseParts {
    AppendHeaders(through.map(|through| (DELETED, through.to_string())))
}

/// Read events, oldest first
///
/// `next` is always the place to resume.
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/events",
    params(Filters, Period, Paging, WaitParams),
    responses((status = 200, body = Page<EventView>))
)]
async fn list_events(
    State(app): State<Arc<App>>,
    caller: Allowed<EventsRead>,
    Params(filters): Params<Filters>,
    Params(period): Params<Period>,
    window: Window,
    wait: Wait,
) -> Result<impl IntoResponse> {
    let (search, after) = filters.resolve(&app, &caller, period, window.after).await?;
    let reading = app.fleet.events.read(&caller.actor.id, &search, after, window.limit, wait.time);
    let page = while_allowed(&app, &caller, reading).await?;
    let deleted = deleted(&app, &caller, window.after, &page).await?;
    wait.finish(&app, &caller, !page.items.is_empty()).await?;
    Ok((deleted_header(deleted), Json(page.map(EventView::from))))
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
    params(Filters, Period, Resume),
    responses((status = 200, content_type = "text/event-stream", body = String))
)]
async fn stream_events(
    State(app): State<Arc<App>>,
    caller: Allowed<EventsRead>,
    Params(filters): Params<Filters>,
    Params(period): Params<Period>,
    Params(Resume { after }): Params<Resume>,
    headers: HeaderMap,
) -> Result<Response> {
    let place = wait::take_place(&app, &caller.party)?;
    let last_seen = text(&headers, "last-event-id").filter(|id| !id.is_empty());
    let resumed = last_seen.map(str::parse).transpose()?.or(after);
    let (search, after) = filters.resolve(&app, &caller, period, resumed).await?;
    // Read before answering, so that a bad cursor is an HTTP error.
    let party = &caller.actor.id;
    let first = app.fleet.events.read(party, &search, after, STREAM_PAGE, Duration::ZERO).await?;
    let deleted = deleted(&app, &caller, resumed, &first).await?;

    let (sender, mut receiver) = mpsc::channel(1);
    let feeding = async move {
        let following = follow(&app, &caller, &search, (after, first), &sender);
        let error = tokio::select! {
            biased;
            refusal = caller.withdrawn(&app) => refusal,
            Err(error) = following => error,
        };
        drop(place);
        let problem = json!({ "code": error.code().as_str(), "detail": error.detail() });
        let _ =
            sender.send(Pieces::new(format!("event: problem\ndata: {problem}\n\n"), None)).await;
    };
    // A task of its own, which ends with the body. A body that nobody reads is not polled, and must
    // not sit on a database connection meanwhile.
    let feeding = AbortOnDropHandle::new(tokio::spawn(feeding));
    let texts = stream::poll_fn(move |cx| {
        let _held = &feeding;
        receiver.poll_recv(cx)
    });
    let body = axum::body::Body::from_stream(texts.flat_map(stream::iter).map(Ok::<_, Infallible>));
    let unbuffered = (header::HeaderName::from_static("x-accel-buffering"), "no");
    let headers = [(header::CONTENT_TYPE, "text/event-stream"), unbuffered];
    Ok((headers, deleted_header(deleted), body).into_response())
}

/// Sends `page`, which follows `after`, and then all that comes.
async fn follow(
    app: &App,
    caller: &Allowed<EventsRead>,
    search: &EventSearch,
    (mut after, mut page): (Cursor, Page<Event>),
    sender: &mpsc::Sender<Pieces>,
) -> Result<Infallible> {
    loop {
        let next = page.next.unwrap_or_default();
        let text = server_sent(page)?;
        if let Ok(place) = unsent::take_place(app, &caller.party, text.len()) {
            sender.send(Pieces::new(text, place)).await.map_err(Error::unavailable)?;
            after = next;
        } else {
            // The page is read again once the caller's other readers have caught up.
            drop(text);
            while !app.shutdown.has_begun() && app.rooms.answers.take_for(&caller.party, 0).is_err()
            {
                let waiting = Pieces::new(": waiting\n\n", None);
                sender.send(waiting).await.map_err(Error::unavailable)?;
                tokio::time::sleep(RETRY).await;
            }
        }
        if app.shutdown.has_begun() {
            return Err(Error::new(
                ErrorCode::Unavailable,
                "This node is shutting down. Resume from your last id.",
            ));
        }
        let party = &caller.actor.id;
        page = app.fleet.events.read(party, search, after, STREAM_PAGE, KEEP_ALIVE).await?;
        if !page.items.is_empty() {
            caller.confirm(app).await?;
        }
    }
}

fn server_sent(page: Page<Event>) -> Result<String> {
    let mut text = String::new();
    if page.items.is_empty() {
        // An id without data moves the reader's place and fires no event.
        let _ = write!(text, ": waiting\nid: {}\n\n", page.next.unwrap_or_default());
    }
    for event in page.items.into_iter().map(EventView::from) {
        let json = serde_json::to_string(&event).map_err(Error::unavailable)?;
        let _ = write!(text, "id: {}\ndata: {json}\n\n", event.cursor);
    }
    Ok(text)
}
