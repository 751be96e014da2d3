//! A fleet connects, and then only keeps its heartbeat.

use std::time::Duration;

use tokio::time::sleep;

use super::{Figures, Scenario};
use crate::{
    crowd::{self, BareAgent, CONNECTING, Client, Crowd, Manner},
    hub::Hub,
    lab::Lab,
    meter::{Meter, resident_kib},
    nats::{Nats, NatsClient},
    side::Side,
};

pub const MEMORY: &str = "Resident memory per idle agent, KiB";
pub const CONNECT: &str = "Server CPU per connect, µs";
pub const IDLE_CPU: &str = "Server CPU while idle, % of its core";

/// Agents that connect one at a time afterwards, and so share no commit.
const LATECOMERS: usize = 300;
/// NATS pings each connection once, about 2 s after it opens. That is not idling.
const SETTLING: Duration = Duration::from_secs(3);

pub async fn trial(lab: &mut Lab, side: Side, agents: usize, manner: Manner) -> Figures {
    let late = lab.scaled(LATECOMERS);
    if side.is_nats() {
        let nats = Nats::start(lab, side).await;
        let connect = async |_| NatsClient::connect(&nats.address).await;
        let (figures, _crowd) = measure(lab, vec![nats.process.id()], agents, late, connect).await;
        return figures;
    }
    // The table is as large for a tenth of the fleet, so that only the connections differ.
    let store = lab.store(side, Scenario::Idle.size(lab.scale) + late).await;
    let hub = Hub::start(lab, side, &store).await;
    let connect = async |index: usize| {
        BareAgent::connect_as(manner, &hub.address, &store.agents[index]).await
    };
    let (figures, _crowd) = measure(lab, hub.processes(), agents, late, connect).await;
    assert_eq!(hub.api.online().await, agents + late, "agents that the hub shows as online");
    if manner == Manner::Full {
        let catalog = hub.api.get("catalog").await;
        assert_eq!(catalog["items"][0]["agents"], agents + late, "agents that offer a command");
    }
    figures
}

/// Memory is that of the first of `processes`.
async fn measure<C: Client>(
    lab: &Lab,
    processes: Vec<u32>,
    agents: usize,
    late: usize,
    connect: impl AsyncFn(usize) -> C,
) -> (Figures, [Crowd; 2]) {
    let meter = || Meter::start(processes.clone());
    let empty = resident_kib(processes[0]);

    let storm = meter();
    let clients = crowd::connect(0..agents, CONNECTING, &connect).await;
    let storm = storm.read();

    let mut crowd = Crowd::keep(clients);
    sleep(SETTLING).await;
    let idle = meter();
    sleep(lab.idle).await;
    let (idle, full) = (idle.read(), resident_kib(processes[0]));

    let trickle = meter();
    let latecomers = crowd::connect(agents..agents + late, 1, &connect).await;
    let trickle = trickle.read();
    let heartbeats = idle.server / idle.elapsed * trickle.elapsed;
    crowd.check();

    let figures = vec![
        (MEMORY, (full - empty) / agents as f64),
        ("Resident memory with no agent, MiB", empty / 1024.0),
        ("Resident memory with all agents, MiB", full / 1024.0),
        (IDLE_CPU, idle.server_percent()),
        (CONNECT, storm.server_micros_per(agents)),
        ("Connects per second", agents as f64 / storm.elapsed),
        ("Server CPU while connecting, % of its core", storm.server_percent()),
        ("Load CPU while connecting, % of its core", storm.load_percent()),
        ("Server CPU per lone connect, µs", 1e6 * (trickle.server - heartbeats) / late as f64),
    ];
    (figures, [crowd, Crowd::keep(latecomers)])
}
