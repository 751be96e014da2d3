//! Commands from many senders, each of which has an agent to itself and waits for every result.

use std::time::Duration;

use lanyard_tests::{Minted, Value, eventually, json};
use reqwest::Method;
use tokio::time::sleep;

use super::{Figures, LOAD_CPU, SERVER_CPU};
use crate::{
    api::Api,
    callers::{Call, Callers, Http},
    condition::UNIT,
    durable_request::Exchange,
    hub::echoing,
    lab::Lab,
    meter::Meter,
    nodes::Nodes,
    side::Side,
};

pub const RATE: &str = "Commands per second";
pub const PER_UNIT: &str = "Commands per sync or round trip";

pub const SENDERS: usize = 64;
const BYTES: usize = 128;
const WARM_UP: Duration = Duration::from_millis(500);

pub async fn trial(lab: &mut Lab, side: Side) -> Figures {
    if side.is_nats() {
        let (mut exchange, mut senders) = (Exchange::start(lab).await, Vec::new());
        for index in 0..SENDERS {
            senders.push(exchange.sender(&format!("{index:0BYTES$}")).await);
        }
        let meter = || exchange.nats.meter();
        let (done, figures) = measure(lab, Callers::start(senders), meter, None).await;
        exchange.expect_stored(done).await;
        return figures;
    }

    let store = lab.store(side, SENDERS).await;
    let unit = lab.unit(side, &store).await;
    let nodes = Nodes::start(lab, side, &store, side.nodes()).await;
    let (mut agents, mut senders) = (Vec::new(), Vec::new());
    let shares = store.agents[..SENDERS].chunks(SENDERS.div_ceil(side.nodes()));
    for (hub, share) in nodes.hubs.iter().zip(shares) {
        agents.extend(hub.connect(share, echoing).await);
        // As behind a load balancer, a sender is on its agent's node only by chance.
        let callers = share.iter().zip(nodes.hubs.iter().cycle());
        senders.extend(callers.map(|(agent, hub)| sender(&hub.api, agent)));
    }
    measure(lab, Callers::start(senders), || nodes.meter(), unit).await.1
}

/// Has `agent` echo a new text each time.
pub fn sender(api: &Api, agent: &Minted) -> impl Call + use<> {
    let (api, path) = (api.clone(), format!("agents/{}/commands?wait=50", agent.id));
    let request = move |_: &Value| {
        let command = json!({"name": "echo", "args": format!("{:0BYTES$}", fastrand::u64(..))});
        api.request(Method::POST, &path).json(&command)
    };
    Http::new(request, |it| it["state"] == "succeeded" && it["result"] == it["args"])
}

/// Also returns how many commands it counted.
async fn measure(
    lab: &Lab,
    mut senders: Callers,
    meter: impl Fn() -> Meter,
    unit: Option<f64>,
) -> (usize, Figures) {
    sleep(WARM_UP).await;
    eventually("the first results", async || senders.done() >= SENDERS).await;
    let meter = meter();
    senders.take();
    sleep(lab.window).await;
    // Results can come in bunches, so a slow server needs longer for a true rate.
    eventually("a result for each sender", async || senders.done() >= SENDERS).await;
    let (tally, reading) = (senders.take(), meter.read());
    let (done, times) = (tally.times.len(), tally.times);
    let rate = done as f64 / reading.elapsed;
    let mut figures = vec![
        (RATE, rate),
        ("Median, ms", times.median()),
        ("99th percentile, ms", times.quantile(0.99)),
        ("Refusals", tally.refusals as f64),
        ("Server CPU per command, µs", reading.server_micros_per(done)),
        (SERVER_CPU, reading.server_percent()),
        (LOAD_CPU, reading.load_percent()),
    ];
    figures.extend(unit.into_iter().flat_map(|unit| [(UNIT, unit), (PER_UNIT, rate * unit / 1e3)]));
    (done, figures)
}
