//! Connections that come and go in every way, for long enough to show a leak.

use std::{fs, time::Instant};

use lanyard_protocol::Introduction;
use lanyard_tests::{Minted, RawAgent, Socket, eventually, json, random};
use tokio::{
    io::AsyncWriteExt,
    net::TcpStream,
    time::{Duration, MissedTickBehavior, interval, sleep},
};

use super::Figures;
use crate::{crowd, hub::Hub, lab::Lab, meter::resident_kib, side::Side};

/// A round is this many visits, each of seven connections.
const VISITS: usize = 10;
const ROUND: Duration = Duration::from_secs(1);

const LOOKS: [(u32, [&str; 3]); 3] = [
    (1, ["Memory after a sixth, MiB", "Descriptors after a sixth", "Tasks after a sixth"]),
    (3, ["Memory after half, MiB", "Descriptors after half", "Tasks after half"]),
    (6, ["Memory at the end, MiB", "Descriptors at the end", "Tasks at the end"]),
];

pub async fn trial(lab: &mut Lab, count: usize) -> Figures {
    let store = lab.store(Side::Hub, count.max(VISITS)).await;
    let hub = Hub::start(lab, Side::Hub, &store).await;
    let api = hub.api.unpooled();
    let (mut agents, mut rounds) =
        (store.agents[..count.max(VISITS)].iter().cycle(), interval(ROUND));
    rounds.set_missed_tick_behavior(MissedTickBehavior::Delay);

    let (started, mut visits, mut figures) = (Instant::now(), 0, Figures::new());
    for (sixths, [memory, descriptors, tasks]) in LOOKS {
        while started.elapsed() < lab.churn * sixths / 6 {
            rounds.tick().await;
            crowd::connect(agents.by_ref().take(VISITS), VISITS, async |it| visit(&api, it).await)
                .await;
            visits += VISITS;
        }
        eventually("all to leave", async || hub.api.online().await == 0).await;
        // Closing sockets linger for a second.
        sleep(Duration::from_secs(3)).await;
        let open = fs::read_dir(format!("/proc/{}/fd", hub.process.id())).expect("the hub runs");
        figures.push((memory, resident_kib(hub.process.id()) / 1024.0));
        figures.push((descriptors, open.count() as f64));
        let metrics = api.get("/metrics").await.text;
        let alive =
            metrics.lines().find_map(|line| line.strip_prefix("lanyard_tasks ")?.parse().ok());
        figures.push((tasks, alive.expect("the hub counts its tasks")));
    }
    figures.push(("Minutes", started.elapsed().as_secs_f64() / 60.0));
    figures.push(("Connections", 7.0 * visits as f64));
    figures
}

async fn visit(api: &lanyard_tests::Api, agent: &Minted) {
    let mut replaced = api.connect(agent).await;
    let mut live = replaced.reconnect(api.url(), agent).await;
    replaced.socket.closed().await;
    live.emit("visit", &json!(1)).await;
    let command = api.send_command(&agent.id, json!({"name": "ping"})).await;
    assert_eq!(live.expect_command().await, command);
    live.answer(&command, &json!("pong")).await;

    let _mute = RawAgent::challenged(api.url(), agent, Introduction::new(random())).await;
    Socket::open(api.url(), &agent.secret).await.expect_err("a secret is no token");
    let _stream = api.get("P/events/stream?tail=0&name=absent").stream().await;
    let address = api.url().trim_start_matches("http://");
    let mut unfinished = TcpStream::connect(address).await.expect("the hub takes connections");
    unfinished.write_all(b"GET /v1/conn").await.expect("the connection is open");
}
