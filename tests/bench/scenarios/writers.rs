//! Whether more nodes commit more. Each has one agent with one event in flight, so that every
//! acknowledgement is a commit.

use std::time::Duration;

use tokio::time::sleep;

use super::{Figures, SERVER_CPU};
use crate::{
    lab::Lab,
    meter::Reading,
    nodes::Nodes,
    side::Side,
    traffic::{self, Traffic},
};

pub const GAIN: &str = "Commits of three nodes, as a multiple of one's";

pub const NODES: usize = 3;
const WARM_UP: Duration = Duration::from_millis(300);

pub async fn trial(lab: &mut Lab, side: Side) -> Figures {
    let (one, _) = commit_rate(lab, side, 1).await;
    let (three, reading) = commit_rate(lab, side, NODES).await;
    vec![
        ("Commits per second, one node", one),
        ("Commits per second, three nodes", three),
        (GAIN, three / one),
        (SERVER_CPU, reading.server_percent()),
    ]
}

async fn commit_rate(lab: &mut Lab, side: Side, count: usize) -> (f64, Reading) {
    let store = lab.store(side, count).await;
    let nodes = Nodes::start(lab, side, &store, count).await;
    let mut agents = Vec::new();
    for (hub, agent) in nodes.hubs.iter().zip(store.agents.chunks(1)) {
        agents.extend(hub.connect(agent, |builder| builder).await);
    }
    let traffic = Traffic::to_hub(&agents, 1);
    sleep(WARM_UP).await;
    let (meter, before) = (nodes.meter(), traffic.acknowledged());
    sleep(lab.window).await;
    let (commits, reading) = (traffic.acknowledged() - before, meter.read());
    traffic::read_back(&nodes.hubs[0].api, traffic.stop().await).await;
    (commits as f64 / reading.elapsed, reading)
}
