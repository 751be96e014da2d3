//! `lanyard events`

use lanyard_hub::Cursor;
use reqwest::Method;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::{
    api::{self, Api, Request},
    failure::{Failure, Result},
    output::{self, Output},
    terminal::harmless,
};

#[derive(clap::Args)]
pub struct Options {
    /// Keep printing events as they arrive, also across restarts of the hub
    #[arg(short, long)]
    follow: bool,
    /// Only this agent's, by name or id
    #[arg(short, long)]
    agent: Option<String>,
    /// Only events with this name
    #[arg(long)]
    name: Option<String>,
    /// Start this many events before the end
    #[arg(short = 'n', long, default_value = "100", value_name = "N")]
    #[arg(value_parser = clap::value_parser!(u16).range(..=1000))]
    tail: u16,
    /// Start after this event's cursor, as --json prints it
    #[arg(long, value_name = "CURSOR", conflicts_with = "tail")]
    after: Option<Cursor>,
    /// Start at the oldest stored event
    #[arg(long, conflicts_with_all = ["tail", "after"])]
    all: bool,
}

/// Items stay as the hub wrote them: `data` may be large, deep, or have numbers of any length.
#[derive(Deserialize)]
struct Page {
    items: Vec<Box<RawValue>>,
    next: Cursor,
}

#[derive(Deserialize)]
struct Event<'a> {
    time: String,
    agent_name: String,
    name: String,
    #[serde(borrow)]
    data: &'a RawValue,
    data_base64: Option<String>,
}

pub async fn run(options: Options, api: &Api, out: Output) -> Result {
    let events = api.project(&["events"]).query("agent", options.agent).query("name", options.name);
    let events = events.query("limit", Some(1000));
    // Without an end fixed beforehand, a busy fleet would keep this from ever returning.
    let end = match options.follow {
        true => None,
        false => Some(fetch(events.clone().query("tail", Some(0))).await?.next),
    };
    let tail = Some(options.tail).filter(|_| !options.all && options.after.is_none());
    let mut page = fetch(events.clone().query("tail", tail).query("after", options.after)).await?;
    let mut printed = 0;
    loop {
        print(&page, out)?;
        printed += page.items.len();
        let cursor = page.next;
        let further = events.clone().query("after", Some(cursor));
        page = match end {
            Some(end) if cursor >= end => break,
            Some(_) => fetch(further).await?,
            None => {
                api::patiently(None, async || fetch(further.clone().wait(api::LONGEST_POLL)).await)
                    .await?
            }
        };
        if end.is_some() && page.next == cursor {
            break;
        }
    }
    if printed == 0 {
        out.hint("No events found. --follow waits for them.");
    }
    Ok(())
}

async fn fetch(request: Request<'_>) -> Result<Page> {
    request.json(Method::GET).await
}

fn print(page: &Page, out: Output) -> Result {
    let mut text = String::new();
    for item in &page.items {
        if out.is_json() {
            text += &harmless(item.get());
        } else {
            let Event { time, agent_name, name, data, data_base64 } =
                serde_json::from_str(item.get()).map_err(|error| {
                    Failure::new(format!("the hub sent an unreadable event: {error}"))
                })?;
            let data = data_base64
                .map_or_else(|| data.get().to_owned(), |bytes| format!("base64:{bytes}"));
            text += &harmless(&format!("{time}  {agent_name}  {name}  {data}"));
        }
        text.push('\n');
    }
    output::write(&text)
}
