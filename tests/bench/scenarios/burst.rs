//! What a server still holds after each connection has carried one large message each way.

use futures_util::{StreamExt, stream};
use lanyard_tests::within;
use tokio::time::sleep;

use super::Figures;
use crate::{
    crowd::{self, CONNECTING},
    hub::{Hub, echoing},
    lab::Lab,
    meter::resident_kib,
    nats::{Nats, NatsClient},
    side::Side,
};

pub const MEMORY: &str = "Resident memory per agent gone quiet, KiB";

const BYTES: usize = 256 << 10;
const AT_ONCE: usize = 16;

pub async fn trial(lab: &mut Lab, side: Side, agents: usize) -> Figures {
    let text: &str = &(0..BYTES).map(|_| fastrand::alphanumeric()).collect::<String>();
    if side.is_nats() {
        let nats = Nats::start(lab, side).await;
        let empty = resident_kib(nats.process.id());
        let connect = async |_| NatsClient::connect(&nats.address).await;
        let mut clients = crowd::connect(0..agents, CONNECTING, connect).await;
        let exchange = async |(index, client): (usize, &mut NatsClient)| {
            let subject = format!("agents.{index}");
            client.subscribe(&subject).await;
            client.queue(&subject, text.as_bytes());
            let echo = within("the message", client.message()).await;
            assert!(echo == text.as_bytes(), "the message came back changed");
        };
        stream::iter(clients.iter_mut().enumerate()).for_each_concurrent(AT_ONCE, exchange).await;
        return watch(lab, nats.process.id(), empty, agents).await;
    }

    let store = lab.store(side, agents).await;
    let hub = Hub::start(lab, side, &store).await;
    let empty = resident_kib(hub.process.id());
    let minted = &store.agents[..agents];
    let _agents = hub.connect(minted, echoing).await;
    stream::iter(minted).for_each_concurrent(AT_ONCE, |agent| hub.api.echo(agent, text)).await;
    let figures = watch(lab, hub.process.id(), empty, agents).await;
    assert_eq!(hub.api.online().await, agents, "agents that the hub shows as online");
    figures
}

async fn watch(lab: &Lab, server: u32, empty: f64, agents: usize) -> Figures {
    let per_agent = || (resident_kib(server) - empty) / agents as f64;
    let at_once = per_agent();
    sleep(lab.idle).await;
    vec![(MEMORY, per_agent()), ("The same right after the last message, KiB", at_once)]
}
