//! Acknowledged 128-byte events from one Python or Node process, beside NATS's own client for it.

use lanyard_tests::{Program, Sdk};

use super::{Figures, events::DEEP};
use crate::{
    hub::Hub,
    lab::Lab,
    nats::Nats,
    side::Side,
    traffic::{self, STREAM},
};

pub const RATE: &str = "Acknowledged events per second, 64 in flight";
pub const LONE_RATE: &str = "Acknowledged events per second, 1 in flight";
/// Long enough for Node to compile the hot code.
const WARM_UP_SECONDS: f64 = 2.0;

pub async fn trial(lab: &mut Lab, side: Side, sdk: Sdk) -> Figures {
    let window = lab.window.as_secs_f64();
    let load = |in_flight: usize| {
        let script = match sdk {
            Sdk::Python => "sdks/python/tests/load.py",
            _ => "sdks/typescript/tests/load.js",
        };
        sdk.script(script).args([in_flight as f64, WARM_UP_SECONDS, window].map(|n| n.to_string()))
    };
    if side.is_nats() {
        let nats = Nats::with_jetstream(lab, side, &[STREAM]).await;
        let (figures, acknowledged) = measure([DEEP, 1].map(|n| load(n).args(nats.login()))).await;
        assert_eq!(nats.stored(STREAM).await, acknowledged, "messages stored and acknowledged");
        return figures;
    }
    let store = lab.store(side, 2).await;
    let hub = Hub::start(lab, side, &store).await;
    let as_agent =
        |(index, n): (usize, _)| load(n).envs(store.agents[index].env(&hub.address.url()));
    let (figures, acknowledged) = measure([(0, DEEP), (1, 1)].map(as_agent)).await;
    traffic::read_back(&hub.api, acknowledged).await;
    figures
}

/// Also gives how many events were acknowledged in all.
async fn measure([deep, lone]: [Program; 2]) -> (Figures, u64) {
    let (deep, lone) = (deep.await.json(), lone.await.json());
    let figure = |name, value: &serde_json::Value| (name, value.as_f64().expect("a figure"));
    let figures = vec![
        figure(RATE, &deep["rate"]),
        figure("Client CPU per event, 64 in flight, µs", &deep["cpu_us"]),
        figure(LONE_RATE, &lone["rate"]),
    ];
    (figures, [deep, lone].iter().map(|run| run["all"].as_u64().expect("a count")).sum())
}
