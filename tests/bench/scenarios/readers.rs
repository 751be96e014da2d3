//! What open event streams cost while events that they did not ask for are stored.

use std::time::Duration;

use lanyard_agent::Agent;
use tokio::time::sleep;

use super::Figures;
use crate::{
    hub::Hub,
    lab::Lab,
    side::Side,
    traffic::{self, Traffic},
};

pub const EVENTS_A_SECOND: u32 = 50;
const RARE: &str = "rare";
const SETTLING: Duration = Duration::from_millis(300);

pub async fn trial(lab: &mut Lab, side: Side, readers: usize) -> Figures {
    let store = lab.store(side, 3).await;
    let hub = Hub::start(lab, side, &store).await;
    let agents = hub.connect(&store.agents[..3], |builder| builder).await;
    let (alone, first) = server_percent(lab, &hub, &agents[0]).await;

    let filters = [format!("name={RARE}"), format!("agent={}", store.agents[2].id)];
    let (api, mut streams) = (hub.api.unpooled(), Vec::new());
    for filter in filters.iter().cycle().take(readers) {
        streams.push(api.get(&format!("P/events/stream?tail=0&{filter}")).stream().await);
    }
    let (watched, second) = server_percent(lab, &hub, &agents[1]).await;
    traffic::read_back(&hub.api, first + second).await;

    agents[2].emit(RARE, &()).await.expect("it is queued");
    for stream in &mut streams {
        let first = stream.next().await.expect("the stream is still open");
        assert_eq!(first.data["name"], RARE, "the first event of a stream");
    }
    vec![
        ("Server CPU with none open, % of its core", alone),
        ("Server CPU with all open, % of its core", watched),
    ]
}

/// While `agent` sends events. Also returns how many it sent.
async fn server_percent(lab: &Lab, hub: &Hub, agent: &Agent) -> (f64, u64) {
    let traffic = Traffic::paced(agent, EVENTS_A_SECOND);
    sleep(SETTLING).await;
    let meter = hub.meter();
    sleep(lab.window).await;
    (meter.read().server_percent(), traffic.stop().await)
}
