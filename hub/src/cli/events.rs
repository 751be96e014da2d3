//! `lanyard events`

use lanyard_hub::Cursor;
use reqwest::Method;
use serde::{Deserialize, Deserializer};
use serde_json::{Value, value::RawValue};

use crate::{
    api::{self, Api, Request},
    failure::{Failure, Result},
    output::{self, Output},
    patience::patiently,
    period::Period,
    remarks,
    table::cell,
    terminal::harmless,
};

const DEFAULT_TAIL: u16 = 100;

#[derive(clap::Args)]
pub struct Options {
    /// Keep printing events as they arrive, also across restarts of the hub
    #[arg(short, long)]
    follow: bool,
    /// Only this agent's, by name, id or token prefix
    #[arg(short, long)]
    agent: Option<String>,
    /// Only events with this name, or with names like 'deploy.*'
    #[arg(long)]
    name: Option<String>,
    /// Only those that this connection of --agent brought, by its id from `agents connections`
    #[arg(long, value_name = "ID", requires = "agent")]
    connection: Option<Cursor>,
    #[command(flatten)]
    period: Period,
    /// Also print the address, credential and id of the connection that brought each
    #[arg(long)]
    origin: bool,
    /// Start this many events before the end [default: 100, or all with --since]
    #[arg(short = 'n', long, value_name = "N")]
    #[arg(value_parser = clap::value_parser!(u16).range(..=1000))]
    tail: Option<u16>,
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
    cursor: Cursor,
    time: String,
    agent_name: String,
    name: String,
    #[serde(borrow)]
    data: &'a RawValue,
    data_base64: Option<String>,
    #[serde(default, borrow, deserialize_with = "even_if_null")]
    data_preview: Option<&'a RawValue>,
    /// `None` from an older hub.
    #[serde(default, deserialize_with = "even_if_null")]
    connection: Option<Value>,
}

fn even_if_null<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    field: D,
) -> std::result::Result<Option<T>, D::Error> {
    Deserialize::deserialize(field).map(Some)
}

pub async fn run(options: Options, api: &Api, out: Output) -> Result {
    let events = api.project(&["events"]).query("agent", options.agent.as_ref());
    let events =
        events.query("name", options.name.as_ref()).query("connection", options.connection);
    let matching = options.period.narrow(events);
    let events = matching.clone().query("limit", Some(1000));
    // Without an end fixed beforehand, a busy fleet would keep this from ever returning.
    let end = match options.follow {
        true => None,
        false => Some(fetch(events.clone().query("tail", Some(0))).await?.next),
    };
    let tail = options.tail.or(options.period.since.is_none().then_some(DEFAULT_TAIL));
    let tail = tail.filter(|_| !options.all && options.after.is_none());
    let mut page = fetch(events.clone().query("tail", tail).query("after", options.after)).await?;
    remarks::on_namesakes(options.agent.as_deref(), api, out).await;
    let first = page.items.first().map(|event| read(event)).transpose()?;
    let is_narrowed = options.period.is_given() || options.connection.is_some();
    if is_narrowed && first.as_ref().is_some_and(|event| event.connection.is_none()) {
        return Err(Failure::too_old("--since, --until and --connection"));
    }
    let first = first.map(|event| event.cursor);
    let (mut printed, mut has_explained) = (0, false);
    loop {
        if print(&page, options.origin, out)? && !std::mem::replace(&mut has_explained, true) {
            out.hint("Data that JSON cannot hold is piped as base64. A terminal and --json show it readably.");
        }
        printed += page.items.len();
        let cursor = page.next;
        let further = events.clone().query("after", Some(cursor));
        page = match end {
            Some(end) if cursor >= end => break,
            Some(_) => fetch(further).await?,
            None => {
                patiently(None, async || fetch(further.clone().wait(api::LONGEST_POLL)).await)
                    .await?
            }
        };
        if end.is_some() && page.next == cursor {
            break;
        }
    }
    if tail.is_some_and(|tail| printed >= tail.into()) {
        let oldest = fetch(matching.query("limit", Some(1))).await?;
        if let Some(oldest) = oldest.items.first()
            && first != Some(read(oldest)?.cursor)
        {
            output::note(&format!(
                "Only the latest {printed} are shown. There are more: use --tail N or --all."
            ));
            return Ok(());
        }
    }
    if printed == 0 {
        out.hint("No events found. --follow waits for them.");
        let is_unusual = |name: &String| name.trim_end_matches('*').contains(['*', ',', '?']);
        if options.name.as_ref().is_some_and(is_unusual) {
            out.hint("--name takes one name, or the start of one followed by *.");
        }
    }
    Ok(())
}

async fn fetch(request: Request<'_>) -> Result<Page> {
    let response = request.send(Method::GET).await?;
    if response.headers().contains_key("lanyard-deleted-through") {
        output::note(
            "Events may be missing here: some that came after that cursor are past retention.",
        );
    }
    request.read(&Method::GET, response).await
}

fn read(event: &RawValue) -> Result<Event<'_>> {
    serde_json::from_str(event.get())
        .map_err(|error| Failure::new(format!("the hub sent an unreadable event: {error}")))
}

/// Returns whether it printed base64 in place of a preview.
fn print(page: &Page, with_origin: bool, out: Output) -> Result<bool> {
    let (mut text, mut hides_preview) = (String::new(), false);
    for item in &page.items {
        if out.is_json() {
            text += &harmless(item.get());
        } else {
            let Event {
                time, agent_name, name, data, data_base64, data_preview, connection, ..
            } = read(item)?;
            let data = match (data_base64, data_preview) {
                (None, _) => data.get().to_owned(),
                (_, Some(preview)) if out.is_terminal() => preview.get().to_owned(),
                (Some(bytes), preview) => {
                    hides_preview |= preview.is_some();
                    format!("base64:{bytes}")
                }
            };
            let connection = connection.unwrap_or_default();
            let origin =
                ["address", "credential", "id"].map(|field| cell(&connection[field]) + "  ");
            let origin = if with_origin { origin.concat() } else { String::new() };
            text += &harmless(&format!("{time}  {agent_name}  {origin}{name}  {data}"));
        }
        text.push('\n');
    }
    output::write(&text).map(|()| hides_preview)
}
