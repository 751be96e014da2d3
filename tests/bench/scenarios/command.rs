//! From an operator's request to the agent's result.

use std::{future::ready, time::Instant};

use lanyard_tests::within;

use super::{Figures, LOAD_CPU, SERVER_CPU};
use crate::{
    hub::Hub,
    lab::Lab,
    meter::Meter,
    nats::{Nats, NatsClient},
    results::Sample,
    side::Side,
};

pub const MEDIAN: &str = "Median round trip, ms";
pub const IN_COMMITS: &str = "Median round trip, in fsynced commits";

pub async fn trial(lab: &mut Lab, side: Side, commands: usize) -> Figures {
    let text = "x".repeat(128);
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
        return measure(commands, || nats.meter(), request).await.1;
    }

    let store = lab.store(side, 1).await;
    let commit = store.commit_time().await;
    let hub = Hub::start(lab, side, &store).await;
    let minted = &store.agents[..1];
    let _agent =
        hub.connect(minted, |it| it.on_command("echo", |text: String| ready(Ok(text)))).await;
    let request = async || hub.api.echo(&minted[0], &text).await;
    let (median, mut figures) = measure(commands, || hub.meter(), request).await;
    figures.extend([("One fsynced commit, ms", commit), (IN_COMMITS, median / commit)]);
    figures
}

async fn measure(
    commands: usize,
    meter: impl Fn() -> Meter,
    mut request: impl AsyncFnMut(),
) -> (f64, Figures) {
    for _ in 0..commands / 10 {
        within("a result", request()).await;
    }
    let (mut times, meter) = (Sample::default(), meter());
    for _ in 0..commands {
        let started = Instant::now();
        within("a result", request()).await;
        times.add_millis(started.elapsed());
    }
    let reading = meter.read();
    let figures = vec![
        (MEDIAN, times.median()),
        ("99th percentile, ms", times.quantile(0.99)),
        ("Server CPU per command, µs", reading.server_micros_per(commands)),
        (SERVER_CPU, reading.server_percent()),
        (LOAD_CPU, reading.load_percent()),
    ];
    (times.median(), figures)
}
