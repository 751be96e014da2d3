//! What a rollout costs for each agent, at two sizes and with the same window.

use super::Figures;
use crate::{
    batch,
    hub::{Hub, echoing},
    lab::Lab,
    meter::Reading,
    side::Side,
};

pub const GROWTH: &str = "Server CPU per agent, as a multiple of that at a tenth of the size";

pub const WINDOW: usize = 100;

pub async fn trial(lab: &mut Lab, side: Side, size: usize) -> Figures {
    let tenth = size.div_ceil(10);
    // Both hubs run as many commands, so that their tables grow alike.
    let small = roll(lab, side, tenth, 10).await.server_micros_per(10 * tenth);
    let reading = roll(lab, side, size, 1).await;
    let large = reading.server_micros_per(size);
    vec![
        ("Server CPU per agent, µs", large),
        ("Server CPU per agent at a tenth of the size, µs", small),
        (GROWTH, large / small),
        ("From the request to the last result, s", reading.elapsed),
    ]
}

/// Only the rollout's agents are connected, so a cost that grows with the fleet shows too.
async fn roll(lab: &mut Lab, side: Side, size: usize, times: usize) -> Reading {
    let store = batch::store(lab, side, size).await;
    let hub = Hub::start(lab, side, &store).await;
    let _agents = hub.connect(&store.agents[..size], echoing).await;
    let meter = hub.meter();
    for _ in 0..times {
        batch::run(&hub.api, size, Some(lab.scaled(WINDOW))).await;
    }
    let reading = meter.read();
    assert_eq!(store.number(batch::ECHOED).await, times * size, "commands whose result is stored");
    reading
}
