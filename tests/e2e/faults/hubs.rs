//! The hub's nodes and their database, and the faults that strike them.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use lanyard_protocol::{AgentHandshake, AgentSecret, HubHandshake, Introduction};
use lanyard_tests::{Api, Distance, Hub, Incoming, Postgres, Proxy, Socket, Way, is_ack, random};
use tokio::{sync::Mutex, time::sleep};

use super::{
    agents::Slot,
    history::{Entry, History},
    network::springs,
    plan::{HubFault, Strike},
};

/// Each node's round trip to PostgreSQL. A near node's whole transaction fits between two
/// statements of a far one's.
const DISTANCES: [Duration; 3] =
    [Duration::ZERO, Duration::from_millis(2), Duration::from_millis(10)];
const SETTINGS: [&str; 4] = ["--heartbeat", "1s", "--drain", "200ms"];

pub struct Hubs {
    pub nodes: Vec<Node>,
    postgres: Option<Mutex<Postgres>>,
}

pub struct Node {
    /// Locked by the fault that is striking it.
    pub hub: Mutex<Hub>,
    pub api: Api,
    pub address: SocketAddr,
    /// Its way to PostgreSQL.
    to_database: Option<(Proxy, Distance)>,
}

impl Hubs {
    pub async fn on_sqlite() -> Self {
        let hub = Hub::builder().args(SETTINGS).sqlite().fillable_disk().start().await;
        Self { nodes: vec![Node::new(hub, None)], postgres: None }
    }

    pub async fn on_postgres() -> Self {
        let postgres = Postgres::start().await;
        let database = postgres.database().await;
        let mut nodes: Vec<Node> = Vec::new();
        for round_trip in DISTANCES {
            let builder = match nodes.first_mut() {
                Some(first) => first.hub.get_mut().node(),
                None => Hub::builder().args(SETTINGS),
            };
            let distance = Distance::to(postgres.address(), round_trip);
            let proxy = Proxy::to(distance.address()).await;
            let hub = builder.database(database.through(proxy.address())).start().await;
            nodes.push(Node::new(hub, Some((proxy, distance))));
        }
        Self { nodes, postgres: Some(Mutex::new(postgres)) }
    }

    /// Nodes that are running already, for a run in which no fault strikes their database.
    pub fn of(hubs: impl IntoIterator<Item = Hub>) -> Self {
        Self { nodes: hubs.into_iter().map(|hub| Node::new(hub, None)).collect(), postgres: None }
    }

    /// Strikes the node that `slot` dials, and mends it. Returns whether the fault came about.
    pub async fn strike(
        &self,
        fault: HubFault,
        strike: Strike,
        slot: &Slot,
        history: &History,
    ) -> bool {
        let node = &self.nodes[slot.node()];
        let mut hub = node.hub.lock().await;
        let to_database = || &node.to_database.as_ref().expect("planned for PostgreSQL only").0;
        match fault {
            HubFault::Kill => hub.kill(),
            HubFault::KillOnAck => {
                springs(slot.proxy.tamper(Way::Replies, |chunk| is_ack(chunk))).await;
                hub.kill();
            }
            HubFault::Pause => {
                hub.pause();
                sleep(strike.lasts).await;
                hub.resume();
            }
            HubFault::Restart => hub.stop().await,
            HubFault::Impostor => return impersonate(&hub, slot, history).await,
            HubFault::FillDisk | HubFault::KillOnFullDisk => {
                hub.set_disk_full(true);
                // Time for an agent's trickle to meet it.
                sleep(strike.lasts + Duration::from_millis(200)).await;
                match fault {
                    HubFault::FillDisk => hub.set_disk_full(false),
                    _ => hub.kill(),
                }
            }
            HubFault::CrashDatabase => {
                let postgres = self.postgres.as_ref().expect("planned for PostgreSQL only");
                let mut postgres = postgres.lock().await;
                postgres.crash().await;
                sleep(strike.lasts).await;
                postgres.restart().await;
            }
            HubFault::CutDatabase => {
                to_database().refuse();
                sleep(strike.lasts).await;
                to_database().resume();
            }
            HubFault::StallDatabase => {
                to_database().stall();
                sleep(strike.lasts).await;
                to_database().resume();
            }
            HubFault::LoseCommit | HubFault::LoseCommitReply | HubFault::KillInCommit => {
                let is_reply = matches!(fault, HubFault::LoseCommitReply);
                let way = if is_reply { Way::Replies } else { Way::Requests };
                let lost = springs(to_database().tamper(way, drop_commit)).await;
                sleep(strike.lasts).await;
                if matches!(fault, HubFault::KillInCommit) {
                    hub.kill();
                } else {
                    to_database().cut();
                    return lost;
                }
            }
        }
        if matches!(
            fault,
            HubFault::Kill
                | HubFault::KillOnAck
                | HubFault::KillInCommit
                | HubFault::KillOnFullDisk
                | HubFault::Restart
        ) {
            hub.restart().await;
        }
        true
    }
}

impl Node {
    fn new(hub: Hub, to_database: Option<(Proxy, Distance)>) -> Self {
        let (api, address) = (Api::clone(&hub), hub.address());
        Self { hub: Mutex::new(hub), api, address, to_database }
    }
}

/// The statement and its command tag are both this word. A read begins and commits in one chunk.
fn drop_commit(chunk: &mut Vec<u8>) -> bool {
    let has = |word: &[u8]| chunk.windows(word.len()).any(|part| part == word);
    let is_commit = has(b"COMMIT\0") && !has(b"BEGIN");
    if is_commit {
        chunk.clear();
    }
    is_commit
}

/// Comes with the agent's token, and a `hello` that another secret signed.
async fn impersonate(hub: &Hub, slot: &Slot, history: &History) -> bool {
    let Ok(mut socket) = Socket::open(hub.url(), &slot.token()).await else { return false };
    let Incoming::Frame(_challenge) = socket.receive().await else { return false };
    let secret = AgentSecret::from_entropy(&random());
    let (_, challenge) = HubHandshake::start(&secret, random());
    let handshake = AgentHandshake::new(&secret, random(), Introduction::new(random()));
    let (_, hello) = handshake.answer(&challenge, Instant::now()).expect("its own challenge");
    socket.send(hello).await;
    let answered = matches!(socket.receive().await, Incoming::Frame(_));
    history.record(Entry::Impostor { agent: slot.agent(), answered });
    true
}
