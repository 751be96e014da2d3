//! Acknowledged 128-byte events.

use std::time::Duration;

use tokio::time::sleep;

use super::{Figures, LOAD_CPU, SERVER_CPU};
use crate::{
    crowd::{self, CONNECTING},
    hub::Hub,
    lab::Lab,
    meter::Meter,
    nats::{Nats, NatsClient},
    side::Side,
    traffic::{self, STREAM, Traffic},
};

pub const RATE: &str = "Acknowledged events per second";

pub const FEW: usize = 32;
pub const DEEP: usize = 64;
const WARM_UP: Duration = Duration::from_millis(500);

pub async fn trial(lab: &mut Lab, side: Side, agents: usize, in_flight: usize) -> Figures {
    if side.is_nats() {
        let nats = Nats::with_jetstream(lab, side, &[STREAM]).await;
        let connect = async |_| NatsClient::connect(&nats.address).await;
        let clients = crowd::connect(0..agents, CONNECTING, connect).await;
        let traffic = Traffic::to_jetstream(clients, in_flight).await;
        let figures = measure(lab, &traffic, || nats.meter()).await;
        let acknowledged = traffic.stop().await;
        assert_eq!(nats.stored(STREAM).await, acknowledged, "messages stored and acknowledged");
        return figures;
    }
    let store = lab.store(side, agents).await;
    let hub = Hub::start(lab, side, &store).await;
    let agents = hub.connect(&store.agents[..agents], |builder| builder).await;
    let traffic = Traffic::to_hub(&agents, in_flight);
    let figures = measure(lab, &traffic, || hub.meter()).await;
    traffic::read_back(&hub.api, traffic.stop().await).await;
    figures
}

async fn measure(lab: &Lab, traffic: &Traffic, meter: impl Fn() -> Meter) -> Figures {
    sleep(WARM_UP).await;
    let meter = meter();
    // Starting the meter held the senders up, and their backlog is not of this window.
    tokio::task::yield_now().await;
    let before = traffic.acknowledged();
    sleep(lab.window).await;
    let (events, reading) = (traffic.acknowledged() - before, meter.read());
    assert!(events > 0, "no event was acknowledged in {:?}", lab.window);
    vec![
        (RATE, events as f64 / reading.elapsed),
        (SERVER_CPU, reading.server_percent()),
        (LOAD_CPU, reading.load_percent()),
        ("Server CPU per event, µs", reading.server_micros_per(events as usize)),
    ]
}
