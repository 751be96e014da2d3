//! The hub's nodes and their database, and the faults that strike them.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use lanyard_protocol::{AgentHandshake, AgentSecret, HubHandshake, Introduction};
use lanyard_tests::{
    Api, Clock, Disk, Distance, Hub, Incoming, Postgres, Proxy, Socket, Way, is_ack, random,
};
use tokio::{sync::Mutex, time::sleep};

use super::{
    agents::Slot,
    history::{Entry, History},
    network::springs,
    plan::{HubFault, Strike},
    world::World,
};

/// Each node's round trip to PostgreSQL. A near node's whole transaction fits between two
/// statements of a far one's.
const DISTANCES: [Duration; 3] =
    [Duration::ZERO, Duration::from_millis(2), Duration::from_millis(10)];
/// Time for a hub to look for what has expired.
const HOUSEKEEPING: Duration = Duration::from_millis(600);
const SETTINGS: [&str; 4] = ["--heartbeat", "1s", "--drain", "200ms"];

pub struct Hubs {
    pub nodes: Vec<Node>,
    postgres: Option<Mutex<Postgres>>,
    /// The one that SQLite is on.
    disk: Option<Disk>,
}

pub struct Node {
    /// Locked by the fault that is striking it.
    pub hub: Mutex<Hub>,
    pub api: Api,
    pub address: SocketAddr,
    clock: Clock,
    /// Its way to PostgreSQL.
    to_database: Option<(Proxy, Distance)>,
}

impl Hubs {
    pub async fn on_sqlite() -> Self {
        let builder = Hub::builder().args(SETTINGS).sqlite().fillable_disk();
        let (clock, disk) = (Clock::new(), Disk::at(builder.data_dir()));
        let hub = builder.clock(&clock).disk(&disk).start().await;
        Self { nodes: vec![Node::new(hub, clock, None)], postgres: None, disk: Some(disk) }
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
            let (clock, database) = (Clock::new(), database.through(proxy.address()));
            let hub = builder.clock(&clock).database(database).start().await;
            nodes.push(Node::new(hub, clock, Some((proxy, distance))));
        }
        Self { nodes, postgres: Some(Mutex::new(postgres)), disk: None }
    }

    /// Nodes that are running already, for a run in which no fault strikes them.
    pub fn of(hubs: impl IntoIterator<Item = Hub>) -> Self {
        let nodes = hubs.into_iter().map(|hub| Node::new(hub, Clock::new(), None)).collect();
        Self { nodes, postgres: None, disk: None }
    }

    /// Strikes the node that the strike's agent dials, and mends it. Returns whether the fault came about.
    pub async fn strike(&self, fault: HubFault, strike: Strike, world: &World<'_>) -> bool {
        let slot = &world.slots[strike.slot];
        let node = &self.nodes[slot.node()];
        let mut hub = node.hub.lock().await;
        let to_database = || &node.to_database.as_ref().expect("planned for PostgreSQL only").0;
        match fault {
            HubFault::Kill => hub.kill(),
            HubFault::KillOnAck => {
                springs(slot.proxy.tamper(Way::Replies, |chunk| is_ack(chunk))).await;
                hub.kill();
            }
            HubFault::PowerCut | HubFault::PowerCutOnAck => {
                if matches!(fault, HubFault::PowerCutOnAck) {
                    springs(slot.proxy.tamper(Way::Replies, |chunk| is_ack(chunk))).await;
                }
                hub.kill();
                let disk = self.disk.as_ref().expect("planned for SQLite only");
                disk.cut_power(strike.luck(), strike.seed);
            }
            HubFault::JumpClock(days) => {
                // A command waits in the queue, with an hour to live.
                slot.proxy.refuse();
                sleep(Duration::from_millis(30)).await;
                world.operator.sender.send_plain(slot, 0).await;
                world.history.record(Entry::ClockJumping);
                node.clock.shift(days * 86_400);
                sleep(strike.lasts + HOUSEKEEPING).await;
                node.clock.reset();
                world.history.record(Entry::ClockRestored);
                slot.proxy.resume();
            }
            HubFault::Pause => {
                hub.pause();
                sleep(strike.lasts).await;
                hub.resume();
            }
            HubFault::Restart => hub.stop().await,
            HubFault::Impostor => return impersonate(&hub, slot, world.history).await,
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
        if fault.ends_the_process() {
            hub.restart().await;
        }
        true
    }
}

impl Node {
    fn new(hub: Hub, clock: Clock, to_database: Option<(Proxy, Distance)>) -> Self {
        let (api, address) = (Api::clone(&hub), hub.address());
        Self { hub: Mutex::new(hub), api, address, clock, to_database }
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
    let Some(token) = slot.token() else { return false };
    let Ok(mut socket) = Socket::open(hub.url(), &token).await else { return false };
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
