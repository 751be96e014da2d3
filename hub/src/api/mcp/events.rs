//! `lanyard_read_events`

use std::time::Duration;

use rmcp::model::CallToolResult;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    call::{self, Call, PAGE_BYTES},
    untrusted,
};
use crate::{
    api::{
        caller::Allowed,
        events::{Filters, deleted},
        wait::{Wait, while_allowed},
    },
    base::{Cursor, Result, Timestamp},
    model::{Event, Period, scope::EventsRead},
};

/// Events share out a page, but each one's data may take this much.
const MIN_DATA_BYTES: usize = 1 << 10;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Arguments {
    agent: Option<String>,
    name: Option<String>,
    since: Option<Timestamp>,
    until: Option<Timestamp>,
    after: Option<Cursor>,
    limit: Option<usize>,
    #[serde(default)]
    wait: bool,
}

pub(super) async fn read(
    Call { app, times, .. }: Call,
    caller: Allowed<EventsRead>,
    arguments: String,
) -> Result<CallToolResult> {
    let Arguments { agent, name, since, until, after, limit, wait } = call::parse(arguments)?;
    let [agent, name] = [agent, name].map(|text| text.filter(|text| !text.is_empty()));
    let limit = call::limit(limit)?;
    let filters = Filters { agent, name, connection: None, tail: since.is_none().then_some(limit) };
    let (search, start) = filters.resolve(&app, &caller, Period { since, until }, after).await?;
    let wait = Wait::up_to(if wait { times.wait } else { Duration::ZERO }, &app, &caller.party);
    let reading = app.fleet.events.read(&caller.actor.id, &search, start, limit, wait.time);
    let page = while_allowed(&app, &caller, reading).await?;
    wait.finish(&app, &caller, !page.items.is_empty()).await?;
    let share = (PAGE_BYTES / page.items.len().max(1)).max(MIN_DATA_BYTES);
    let events = call::page(page.items.iter().map(|event| view(event, share)));
    let is_cut = events.len() < page.items.len();
    let next = if is_cut { Some(page.items[events.len() - 1].cursor) } else { page.next };
    let mut answer = json!({ "events": events, "next": next });
    if is_cut {
        answer["advice"] = "More events follow. Pass `next` as `after` to read them.".into();
    }
    if let Some(through) = deleted(&app, &caller, after, &page).await? {
        answer["deleted_through"] = json!(through);
    }
    Ok(call::answer(answer, false))
}

fn view(event: &Event, data_bytes: usize) -> Value {
    let data = untrusted::payload(Some(&event.data), data_bytes);
    json!({
        "cursor": event.cursor,
        "agent_id": event.agent_id,
        "agent_name": event.agent_name,
        "received_at": event.received_at,
        "untrusted": { "name": event.name, "time": event.time, "data": data },
    })
}
