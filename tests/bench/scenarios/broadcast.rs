//! One command to every connected agent, beside one event from each of the same agents.

use futures_util::future::join_all;
use lanyard_agent::Agent;

use super::Figures;
use crate::{
    batch,
    hub::{Hub, echoing},
    lab::Lab,
    side::Side,
    traffic::{self, EVENT_NAME, Payload},
};

pub const IN_EVENTS: &str = "Server CPU per agent, in single events";

/// Events and commands take turns, so that drift in the machine's speed favours neither.
const ROUNDS: u64 = 3;

pub async fn trial(lab: &mut Lab, side: Side, size: usize) -> Figures {
    let store = batch::store(lab, side, size).await;
    let hub = Hub::start(lab, side, &store).await;
    let agents = hub.connect(&store.agents[..size], echoing).await;
    // An agent's first event also opens its stream, which would flatter the command.
    emit_one_each(&agents, 0).await;

    let (mut events, mut commands, mut elapsed) = (0.0, 0.0, 0.0);
    for round in 1..=ROUNDS {
        let meter = hub.meter();
        emit_one_each(&agents, round).await;
        events += meter.read().server_micros_per(size);

        let meter = hub.meter();
        batch::run(&hub.api, size, None).await;
        let reading = meter.read();
        commands += reading.server_micros_per(size);
        elapsed += reading.elapsed;
    }
    traffic::read_back(&hub.api, (ROUNDS + 1) * size as u64).await;
    let echoed = store.number(batch::ECHOED).await;
    assert_eq!(echoed, ROUNDS as usize * size, "commands whose result is stored");
    vec![
        ("Server CPU per agent, with its result, µs", commands / ROUNDS as f64),
        ("Server CPU per single event, µs", events / ROUNDS as f64),
        (IN_EVENTS, commands / events),
        ("From the request to the last result, s", elapsed / ROUNDS as f64),
    ]
}

async fn emit_one_each(agents: &[Agent], number: u64) {
    let mut payload = Payload::new();
    payload.number(number);
    join_all(agents.iter().map(async |agent| {
        let receipt = agent.emit(EVENT_NAME, payload.text()).await.expect("it is queued");
        receipt.acknowledged().await.expect("the hub stores the event");
    }))
    .await;
}
