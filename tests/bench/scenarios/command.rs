//! From an operator's request to the agent's result, and from an event to its acknowledgement,
//! with nothing else going on.

use std::time::{Duration, Instant};

use lanyard_tests::within;

use super::{Figures, LOAD_CPU, SERVER_CPU};
use crate::{
    callers::Call,
    condition::UNIT,
    durable_request::Exchange,
    hub::{Hub, echoing},
    lab::Lab,
    meter::{Meter, Reading},
    nats::{Nats, NatsClient},
    results::Sample,
    side::Side,
    traffic::{EVENT_NAME, Payload, read_back},
};

pub const MEDIAN: &str = "A command's round trip, ms";
pub const COMMAND_IN_UNITS: &str = "A command, in syncs or round trips";
pub const EVENT_IN_UNITS: &str = "An event's acknowledgement, in syncs or round trips";

/// Timing stops when the window is over, but not before this many.
const FEWEST: usize = 20;
const WARM_UP: Duration = Duration::from_millis(200);

pub async fn trial(lab: &mut Lab, side: Side, most: usize) -> Figures {
    let text = "x".repeat(128);
    if side == Side::NatsSync {
        let mut exchange = Exchange::start(lab).await;
        let mut sender = exchange.sender(&text).await;
        let request = async || _ = sender.call().await;
        let (times, reading) = time(lab, most, || exchange.nats.meter(), request).await;
        exchange.expect_stored(times.len()).await;
        return figures(&times, &reading);
    }
    if side.is_nats() {
        let nats = Nats::start(lab, side).await;
        let mut operator = NatsClient::connect(&nats.address).await;
        let mut agent = NatsClient::connect(&nats.address).await;
        operator.subscribe("results").await;
        agent.subscribe("commands").await;
        let request = async || {
            operator.queue("commands results", text.as_bytes());
            operator.flush().await;
            let args = agent.message().await.to_vec();
            agent.queue("results", &args);
            agent.flush().await;
            assert_eq!(operator.message().await, text.as_bytes());
        };
        let (times, reading) = time(lab, most, || nats.meter(), request).await;
        return figures(&times, &reading);
    }

    let store = lab.store(side, 1).await;
    let unit = lab.unit(side, &store).await;
    let hub = Hub::start(lab, side, &store).await;
    let agents = hub.connect(&store.agents[..1], echoing).await;
    let request = async || hub.api.echo(&store.agents[0], &text).await;
    let (commands, reading) = time(lab, most, || hub.meter(), request).await;

    let (mut payload, mut sent) = (Payload::new(), 0);
    let emit = async || {
        payload.number(sent);
        let receipt = agents[0].emit(EVENT_NAME, payload.text()).await.expect("it is queued");
        receipt.acknowledged().await.expect("the hub stores the event");
        sent += 1;
    };
    let event = time(lab, most, || hub.meter(), emit).await.0.median();
    read_back(&hub.api, sent).await;

    let mut figures = figures(&commands, &reading);
    figures.push(("An event's acknowledgement, ms", event));
    if let Some(unit) = unit {
        let command = commands.median() / unit;
        figures.extend([(UNIT, unit), (COMMAND_IN_UNITS, command), (EVENT_IN_UNITS, event / unit)]);
    }
    figures
}

async fn time(
    lab: &Lab,
    most: usize,
    meter: impl Fn() -> Meter,
    mut request: impl AsyncFnMut(),
) -> (Sample, Reading) {
    let cold = Instant::now();
    while cold.elapsed() < WARM_UP {
        within("an answer", request()).await;
    }
    let (mut times, meter, first) = (Sample::default(), meter(), Instant::now());
    while times.len() < FEWEST || times.len() < most && first.elapsed() < lab.window {
        let started = Instant::now();
        within("an answer", request()).await;
        times.add_millis(started.elapsed());
    }
    (times, meter.read())
}

fn figures(times: &Sample, reading: &Reading) -> Figures {
    vec![
        (MEDIAN, times.median()),
        ("Its 99th percentile, ms", times.quantile(0.99)),
        ("Server CPU per command, µs", reading.server_micros_per(times.len())),
        (SERVER_CPU, reading.server_percent()),
        (LOAD_CPU, reading.load_percent()),
    ]
}
