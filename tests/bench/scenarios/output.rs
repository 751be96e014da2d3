//! From a handler's write to the answer that brings it to a reader.

use std::{
    io::Write,
    time::{Duration, Instant},
};

use futures_util::future::join_all;
use lanyard_agent::{CommandError, Context};
use lanyard_tests::{Minted, json, text};
use tokio::time::sleep;

use super::{Figures, SERVER_CPU};
use crate::{api::Api, lab::Lab, nodes::Nodes, results::Sample, side::Side};

pub const P99: &str = "From a write to its reader, 99th percentile, ms";

pub const COMMANDS: usize = 20;
const LINES: usize = 50;
/// Lines come both more and less often than the SDK sends what it has gathered.
const LONGEST_PAUSE_MS: u64 = 200;

/// On PostgreSQL the agents are on one node, and the readers on another.
pub async fn trial(lab: &mut Lab, side: Side) -> Figures {
    let store = lab.store(side, COMMANDS).await;
    let count = if side.is_on_postgres() { 2 } else { 1 };
    let nodes = Nodes::start(lab, side, &store, count).await;
    let (minted, origin) = (&store.agents[..COMMANDS], Instant::now());
    let handler = move |lines: usize, context: Context| tell_the_time(lines, context, origin);
    let _agents = nodes.hubs[0].connect(minted, |it| it.on_command_with("clock", handler)).await;

    let (api, lines, meter) = (&nodes.hubs[count - 1].api, lab.scaled(LINES), nodes.meter());
    let delays = join_all(minted.iter().map(|agent| follow(api, agent, lines, origin))).await;
    let (reading, mut times) = (meter.read(), Sample::default());
    delays.into_iter().flatten().for_each(|delay| times.add_millis(delay));
    assert_eq!(times.len(), COMMANDS * lines, "lines that were read");
    vec![
        (P99, times.quantile(0.99)),
        ("Median, ms", times.median()),
        ("Slowest, ms", times.most()),
        (SERVER_CPU, reading.server_percent()),
    ]
}

/// Each line has the microseconds since `origin`.
async fn tell_the_time(
    lines: usize,
    context: Context,
    origin: Instant,
) -> Result<(), CommandError> {
    for _ in 0..lines {
        writeln!(context.stdout(), "{}", origin.elapsed().as_micros())?;
        sleep(Duration::from_millis(fastrand::u64(..LONGEST_PAUSE_MS))).await;
    }
    Ok(())
}

/// Returns how old each line was when it arrived.
async fn follow(api: &Api, agent: &Minted, lines: usize, origin: Instant) -> Vec<Duration> {
    let command = json!({"name": "clock", "args": lines});
    let id = text(&api.post(&format!("agents/{}/commands", agent.id), &command).await["id"]);
    let (mut delays, mut unread, mut after) = (Vec::new(), String::new(), String::new());
    loop {
        let page = api.get(&format!("commands/{id}/output?wait=50{after}")).await;
        let now = origin.elapsed();
        unread.extend(page["items"].as_array().expect("a list").iter().map(|it| text(&it["text"])));
        while let Some((line, rest)) = unread.split_once('\n') {
            delays.push(now - Duration::from_micros(line.parse().expect("a time")));
            unread = rest.into();
        }
        if page["complete"] == true {
            return delays;
        }
        after = format!("&after={}", text(&page["next"]));
    }
}
