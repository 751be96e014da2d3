//! Copies chosen events from the event log into webhooks' queues. Each webhook has a cursor, which
//! moves in the transaction that queues, so storing an event costs nothing extra and every node
//! can do this at once.

use std::{collections::HashMap, time::Duration};

use crate::{
    base::{Cursor, Result},
    journal::queue,
    model::{EventView, Message, Signal, Webhook},
    store::{Db, Store},
};

/// The type of the messages that are made here.
pub(super) const EVENT: &str = "event";

const PAUSE: Duration = Duration::from_millis(200);
/// How many event numbers one step looks through.
const SPAN: i64 = 65_536;
/// One step stops after the run that takes it past either.
const STEP_EVENTS: i64 = 512;
const STEP_BYTES: i64 = 1 << 20;
/// Past either, events wait in the log. That leaves most of a queue to messages that cannot wait.
const QUEUED: i64 = 2000;
const QUEUED_BYTES: i64 = 8 << 20;

pub(super) async fn keep_feeding(store: Store) {
    // How far each webhook's search has come without a find. It is stored only now and then.
    let mut searched = HashMap::new();
    loop {
        let changed = store.signals().after(store.signals().now(), Signal::Webhooks);
        match feed_all(&store, &mut searched).await {
            Ok(Next::More) => {}
            Ok(Next::NobodyWantsEvents) => {
                changed.await;
                tokio::time::sleep(PAUSE).await;
            }
            Ok(Next::CaughtUp) => tokio::time::sleep(PAUSE).await,
            Err(error) => {
                tracing::debug!(%error, "cannot queue events for webhooks");
                tokio::time::sleep(5 * PAUSE).await;
            }
        }
    }
}

enum Next {
    More,
    CaughtUp,
    NobodyWantsEvents,
}

/// A search holds only for the names that it was made with.
type Searched = HashMap<(String, Vec<String>), i64>;

async fn feed_all(store: &Store, searched: &mut Searched) -> Result<Next> {
    let db = store.read().await?;
    // In this order, so that no event is judged by names from before it.
    let (end, webhooks) = (db.event_log().await?.last, db.webhooks_for_events().await?);
    drop(db);
    let before = std::mem::take(searched);
    let mut next = if webhooks.is_empty() { Next::NobodyWantsEvents } else { Next::CaughtUp };
    for webhook in webhooks {
        let search = (webhook.id.clone(), webhook.event_names.clone());
        let mut place = before.get(&search).copied().unwrap_or(0).max(webhook.event_cursor);
        if place < end && has_room(&webhook) {
            place = step(store, &webhook, place, end).await?;
            if place < end {
                next = Next::More;
            }
        }
        searched.insert(search, place);
    }
    Ok(next)
}

/// Where a webhook stands in the log. Its stored cursor lags while it finds nothing, and new names
/// would match old events from there.
pub(super) async fn place(db: &Db, webhook: &Webhook) -> Result<i64> {
    let (from, end) = (webhook.event_cursor, db.event_log().await?.last);
    if webhook.event_names.is_empty() {
        return Ok(end);
    }
    let to = end.min(from + 2 * SPAN);
    let waiting = db.events_named(webhook.project, &webhook.event_names, from, to, 1).await?;
    Ok(waiting.first().map_or(to, |run| run.last - 1))
}

fn has_room(webhook: &Webhook) -> bool {
    webhook.pending < QUEUED && webhook.pending_bytes < QUEUED_BYTES
}

/// Returns the place up to which nothing is left to queue.
async fn step(store: &Store, webhook: &Webhook, from: i64, end: i64) -> Result<i64> {
    let (messages, to) = search(store.read().await?, webhook, from, end.min(from + SPAN)).await?;
    if messages.is_empty() && to - webhook.event_cursor < SPAN {
        return Ok(to);
    }
    let mut tx = store.write_chore().await?;
    let unchanged = |now: &Webhook| {
        now.event_cursor == webhook.event_cursor && now.event_names == webhook.event_names
    };
    let Some(current) =
        tx.webhook(&webhook.id).await?.filter(|now| unchanged(now) && has_room(now))
    else {
        return Ok(from);
    };
    queue::enqueue(&mut tx, &current, messages.iter().collect());
    tx.move_event_cursor(current.key, to);
    tx.commit().await.map(|()| to)
}

/// Takes whole runs: those whose last event is in `from + 1 ..=` the place that it returns.
async fn search(db: Db, webhook: &Webhook, from: i64, mut to: i64) -> Result<(Vec<Message>, i64)> {
    let (mut keys, mut events, mut bytes) = (Vec::new(), 0, 0);
    for run in db.events_named(webhook.project, &webhook.event_names, from, to, STEP_EVENTS).await?
    {
        keys.push(run.last);
        (events, bytes) = (events + run.count, bytes + run.bytes);
        if events >= STEP_EVENTS || bytes >= STEP_BYTES {
            to = run.last;
            break;
        }
    }
    let runs = db.event_runs(keys).await?;
    drop(db);
    let mut messages = Vec::new();
    for (run, agent_id, agent_name) in runs {
        for event in run.events(Cursor::default(), &agent_id, &agent_name) {
            messages.push(Message::new(
                EVENT,
                run.received_at,
                &webhook.slug,
                &EventView::from(event),
            ));
        }
    }
    Ok((messages, to))
}
