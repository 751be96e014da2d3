//! Reads the event log with a cursor, from whichever node answers.

use std::{sync::Arc, time::Duration};

use fastrand::Rng;
use lanyard_tests::{Value, text};
use serde::Deserialize;
use tokio::sync::watch;

use super::{
    client::Client,
    history::{Entry, History, Span},
    workload::Sample,
};

/// Follows the log, and counts in `read`. It returns at the log's end, once nobody watches that.
pub async fn follow(client: Client, history: Arc<History>, seed: u64, read: watch::Sender<u64>) {
    let (mut rng, mut cursor) = (Rng::with_seed(seed), None);
    loop {
        let last_pass = read.is_closed();
        let limit = if rng.u8(..4) == 0 { rng.usize(1..100) } else { 1000 };
        let events = page(&client, &mut cursor, limit, u8::from(!last_pass)).await;
        spans(&events).into_iter().for_each(|span| history.record(Entry::Read(span)));
        read.send_modify(|count| *count += events.len() as u64);
        if last_pass && events.is_empty() {
            return;
        }
        if events.len() < limit {
            tokio::time::sleep(Duration::from_millis(rng.u64(..50))).await;
        }
    }
}

/// Records the whole log, which must be at rest.
pub async fn take_stock(client: &Client, history: &History) {
    let mut cursor = None;
    while let events = page(client, &mut cursor, 1000, 0).await
        && !events.is_empty()
    {
        spans(&events).into_iter().for_each(|span| history.record(Entry::Stored(span)));
    }
}

async fn page(client: &Client, cursor: &mut Option<String>, limit: usize, wait: u8) -> Vec<Value> {
    let after = cursor.as_ref().map_or(String::new(), |cursor| format!("&after={cursor}"));
    let mut page = client.get(&format!("P/events?limit={limit}&wait={wait}{after}")).await.json;
    *cursor = Some(text(&page["next"]));
    std::mem::take(page["items"].as_array_mut().expect("a list"))
}

fn spans(events: &[Value]) -> Vec<Span> {
    let mut spans: Vec<Span> = Vec::new();
    for event in events {
        let sample = Sample::deserialize(&event["data"]).unwrap_or(Sample(0, 0, String::new()));
        let Sample(life, number, _) = sample;
        let intact = sample == Sample::new(life, number) && event["name"] == sample.name();
        let agent = &event["agent_id"];
        match spans.last_mut() {
            Some(span)
                if (span.life, span.last + 1, span.intact) == (life, number, intact)
                    && *agent == span.agent =>
            {
                span.last = number;
            }
            _ => spans.push(Span { agent: text(agent), life, first: number, last: number, intact }),
        }
    }
    spans
}
