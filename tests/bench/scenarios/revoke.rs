//! From a revoke request to the agent's closed socket, on a hub that is as busy as it can be.

use std::time::{Duration, Instant};

use lanyard_tests::{Minted, eventually, within};
use tokio::{sync::oneshot, time::sleep};

use super::{
    Figures, LOAD_CPU, SERVER_CPU,
    events::{DEEP, FEW, RATE},
};
use crate::{
    api::Api,
    crowd::{self, BareAgent, CONNECTING, Client, Crowd},
    hub::Hub,
    lab::Lab,
    machine::aside,
    meter::Meter,
    results::Sample,
    side::Side,
    traffic::{self, Traffic},
    wire::Address,
};

pub const P99: &str = "Revoke request to closed socket, 99th percentile, ms";

const REVOCATIONS: usize = 200;
const PINGING_EVERY: Duration = Duration::from_secs(10);

/// On PostgreSQL the agents are on one node, and the requests go to another.
pub async fn trial(lab: &mut Lab, side: Side, connected: usize) -> Figures {
    let revocations = lab.scaled(REVOCATIONS);
    let store = lab.store(side, connected + revocations + FEW).await;
    let (idle, rest) = store.agents.split_at(connected);
    let (victims, senders) = (rest[..revocations].to_vec(), &rest[revocations..][..FEW]);

    let other_store = (side == Side::HubPostgres).then(|| store.for_another_node());
    let hub = Hub::start(lab, side, &store).await;
    let other = match &other_store {
        Some(store) => Some(Hub::start(lab, side, store).await),
        None => None,
    };
    let connect = async |agent| BareAgent::connect(&hub.address, agent).await;
    let mut crowd = Crowd::keep(crowd::connect(idle, CONNECTING, connect).await);
    let senders = hub.connect(senders, |builder| builder).await;

    let (api, address) = (other.as_ref().unwrap_or(&hub).api.detached(), hub.address.clone());
    let ((ready, is_ready), (go, may_go)) = (oneshot::channel(), oneshot::channel());
    let revoking = aside(async move || revoke(api, address, victims, ready, may_go).await);
    is_ready.await.expect("the agents to revoke connect");

    let traffic = Traffic::to_hub(&senders, DEEP);
    eventually("events to flow", async || traffic.acknowledged() > 10 * (FEW * DEEP) as u64).await;
    let nodes = hub.processes().into_iter().chain(other.as_ref().map(|it| it.process.id()));
    let (meter, before) = (Meter::start(nodes.collect()), traffic.acknowledged());
    go.send(()).expect("the measuring thread waits");
    let times = revoking.await;
    let (events, reading) = (traffic.acknowledged() - before, meter.read());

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

async fn revoke(
    api: Api,
    address: Address,
    victims: Vec<Minted>,
    ready: oneshot::Sender<()>,
    go: oneshot::Receiver<()>,
) -> Sample {
    let connect = async |it: Minted| (BareAgent::connect(&address, &it).await, it.id);
    let mut victims = crowd::connect(victims, CONNECTING, connect).await;
    api.online().await;
    ready.send(()).expect("the trial waits");
    go.await.expect("the trial goes on");

    let (mut times, mut pinged) = (Sample::default(), Instant::now());
    while let Some((agent, id)) = victims.pop() {
        // Or each request would find the hub at the same point of a transaction.
        sleep(Duration::from_millis(fastrand::u64(..8))).await;
        let (path, started) = (format!("agents/{id}"), Instant::now());
        let closing = async {
            within("the close", agent.revoked()).await;
            times.add_millis(started.elapsed());
        };
        tokio::join!(api.delete(&path), closing);
        if pinged.elapsed() > PINGING_EVERY {
            for (agent, _) in &mut victims {
                agent.ping().await;
            }
            pinged = Instant::now();
        }
    }
    times
}
