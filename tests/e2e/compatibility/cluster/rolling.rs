//! Three nodes are upgraded one by one under the fault test's load, and its checker is the judge.

use std::time::Duration;

use fastrand::Rng;
use futures_util::future::join_all;
use lanyard_tests::{
    Version::{self, Released, Today},
    Way, lose_ack, within,
};
use tokio::{sync::watch, time::sleep};

use super::released_node;
use crate::{
    compatibility::version_of,
    faults::{
        agents::{Kind, Slot},
        hubs::Hubs,
        workload::Order,
        world::{self, World},
    },
};

const NODES: usize = 3;
/// Slots are dealt to the nodes in turn, so each node has an agent of each version.
const AGENTS: [Version; 6] = [Released, Released, Released, Today, Today, Today];
const SEED: u64 = 1;
/// The load is a burst from every agent and a command, this often.
const BEAT: Duration = Duration::from_millis(50);
const BURST: u64 = 10;
/// Long enough for a command to be running still when its agent has changed nodes.
const SLOW_MS: u64 = 300;

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
#[ignore = "needs git history and PostgreSQL"]
async fn cluster_is_upgraded_node_by_node_under_load_and_every_promise_holds() {
    let first = released_node().await;
    let (second, third) = (first.node().start().await, first.node().start().await);
    let hubs = Hubs::of([first, second, third]);
    world::run("upgrade", SEED, &hubs, &AGENTS.map(Kind::Rust), async |world| {
        let (upgrading, watcher) = watch::channel(());
        tokio::join!(keep_busy(world, upgrading), async {
            roll(world).await;
            drop(watcher);
        });
    })
    .await;
}

async fn roll(world: &World<'_>) {
    expect_service(world, [Released, Released, Released]).await;
    upgrade(world, 0).await;
    expect_service(world, [Today, Released, Released]).await;

    // Slots 0 and 3 are on today's node, and 1 and 4 on a released one. One agent of each pair is
    // revoked while its node is paused, and that node wakes with its frames still to be read.
    for (slot, through, unheard) in [(0, 1, true), (3, 1, false), (1, 0, false), (4, 0, true)] {
        world.operator.through(through).revoke(&world.slots[slot], unheard).await;
    }

    upgrade(world, 1).await;
    expect_service(world, [Today, Today, Released]).await;
    upgrade(world, 2).await;
    expect_service(world, [Today, Today, Today]).await;
}

/// Goes on for as long as anybody watches `upgrading`.
async fn keep_busy(world: &World<'_>, upgrading: watch::Sender<()>) {
    let mut rng = Rng::with_seed(SEED);
    let events = async {
        while !upgrading.is_closed() {
            world.slots.iter().for_each(|slot| slot.order(&Order::Emit(BURST)));
            sleep(BEAT).await;
        }
    };
    let commands = async {
        while !upgrading.is_closed() {
            let (slot, slow) = (&world.slots[rng.usize(..AGENTS.len())], rng.u8(..4) == 0);
            world.operator.sender.send_any(slot, slow, &mut rng).await;
            sleep(BEAT).await;
        }
    };
    tokio::join!(events, commands);
}

/// The node sends its agents away to another, and gets them back once it is upgraded.
async fn upgrade(world: &World<'_>, node: usize) {
    let slots = world.slots.iter().skip(node).step_by(NODES);
    // A released node, for as long as there is one, so that agents cross versions both ways.
    let refuge = (node + 1) % NODES;
    slots.clone().for_each(|slot| slot.move_to(refuge, world.hubs));
    world.hubs.nodes[node].hub.lock().await.upgrade().await;
    join_all(slots.map(async |slot| {
        hand_over(world, slot, node).await;
        hand_over(world, slot, refuge).await;
        hand_over(world, slot, node).await;
    }))
    .await;
}

/// Moves an agent abruptly, with a command running and with stored events that it must send again.
async fn hand_over(world: &World<'_>, slot: &Slot, to: usize) {
    let api = &world.hubs.nodes[to].api;
    let command = world.operator.sender.send_plain(slot, SLOW_MS).await.expect("it is active");
    slot.move_to(to, world.hubs);
    let lost = slot.proxy.tamper(Way::Replies, lose_ack);
    within("an acknowledgement to lose", lost).await.expect("the proxy is running");
    slot.proxy.cut();
    api.wait_command(&command, "succeeded").await;
}

/// The checker would be content with a cluster that did nothing. This shows that the nodes are
/// of these versions, that each gets a command to every agent, and that the reader gets events.
async fn expect_service(world: &World<'_>, versions: [Version; NODES]) {
    let mut read = world.read.clone();
    let before = *read.borrow();
    for (number, node) in world.hubs.nodes.iter().enumerate() {
        assert_eq!(version_of(&node.api).await, versions[number]);
        let operator = world.operator.through(number);
        join_all(world.slots.iter().map(async |slot| {
            let command = operator.sender.send_plain(slot, 0).await.expect("it is active");
            node.api.wait_command(&command, "succeeded").await;
        }))
        .await;
    }
    let flowing = read.wait_for(|count| *count > before);
    within("events to flow", flowing).await.expect("the reader reads on");
}
