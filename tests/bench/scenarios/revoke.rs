//! From a revoke request to the agent's closed socket, on a hub that is as busy as it can be.

use std::time::Duration;

use lanyard_tests::eventually;

use super::{
    Figures, LOAD_CPU, SERVER_CPU,
    events::{DEEP, FEW, RATE},
};
use crate::{
    crowd::{self, BareAgent, CONNECTING, Crowd},
    lab::Lab,
    nodes::Nodes,
    revoker::Revoker,
    side::Side,
    traffic::{self, Traffic},
};

pub const P99: &str = "Revoke request to closed socket, 99th percentile, ms";

const REVOCATIONS: usize = 200;

/// On PostgreSQL the agents are on one node, and the requests go to another.
pub async fn trial(lab: &mut Lab, side: Side, connected: usize) -> Figures {
    let revocations = lab.scaled(REVOCATIONS);
    let store = lab.store(side, connected + revocations + FEW).await;
    let (idle, rest) = store.agents.split_at(connected);
    let (victims, senders) = (&rest[..revocations], &rest[revocations..][..FEW]);

    let count = if side.is_on_postgres() { 2 } else { 1 };
    let nodes = Nodes::start(lab, side, &store, count).await;
    let hub = &nodes.hubs[0];
    let connect = async |agent| BareAgent::connect(&hub.address, agent).await;
    let mut crowd = Crowd::keep(crowd::connect(idle, CONNECTING, connect).await);
    let senders = hub.connect(senders, |builder| builder).await;

    let revoker = Revoker::ready(&nodes.hubs[count - 1].api, &hub.address, victims).await;

    let traffic = Traffic::to_hub(&senders, DEEP);
    eventually("events to flow", async || traffic.acknowledged() > 10 * (FEW * DEEP) as u64).await;
    let (meter, before) = (nodes.meter(), traffic.acknowledged());
    let revokes = revoker.run(Duration::ZERO).await;
    let (events, reading) = (traffic.acknowledged() - before, meter.read());

    let times = revokes.closed;
    assert_eq!(times.len() - revokes.failed, revocations, "revokes that succeeded in time");
    crowd.check();
    traffic::read_back(&hub.api, traffic.stop().await).await;
    assert_eq!(hub.api.online().await, connected + FEW, "agents that the hub shows as online");
    vec![
        (P99, times.quantile(0.99)),
        ("Median, ms", times.median()),
        ("Slowest, ms", times.most()),
        (RATE, events as f64 / reading.elapsed),
        (SERVER_CPU, reading.server_percent()),
        (LOAD_CPU, reading.load_percent()),
    ]
}
