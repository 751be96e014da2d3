//! Rounds of faults, until there have been enough.

use std::time::Duration;

use fastrand::Rng;
use futures_util::future::join_all;
use tokio::{sync::watch, time::sleep};

use super::{
    history::Entry,
    in_the_end, machines, network,
    plan::{AGENTS, Fault, Plan, Strike},
    workload::Order,
    world::World,
};

const COMMANDS_PER_ROUND: usize = 8;
/// Besides those, this many senders call at the same moment.
const CROWD: usize = 32;

/// The run goes on until it has had both this many faults and this many events.
#[derive(Debug)]
pub struct Size {
    pub seed: u64,
    pub faults: u64,
    pub events: u64,
    pub postgres: bool,
    /// Parts of the names of faults to leave out.
    pub skip: Vec<String>,
}

/// Work that may outlast a round. Each lane starts its next with a round, so a slow machine gets no
/// more of it.
#[derive(Clone, Copy)]
enum Lane {
    Rollouts,
    PoolJobs,
    FollowedCommands,
}

pub async fn rage(world: &World<'_>, size: &Size) {
    use Lane::*;
    let (rounds, watcher) = watch::channel(());
    let mut rng = Rng::with_seed(!size.seed);
    let lanes = [Rollouts, Rollouts, Rollouts, PoolJobs, PoolJobs, PoolJobs, FollowedCommands];
    let lanes = lanes.map(|lane| keep_busy(world, lane, rng.fork(), watcher.clone()));
    tokio::join!(join_all(lanes), strike_in_rounds(world, size, rounds));
}

async fn keep_busy(world: &World<'_>, lane: Lane, mut rng: Rng, mut rounds: watch::Receiver<()>) {
    let (pilot, sender) = (world.operator.pilot(), &world.operator.sender);
    while rounds.changed().await.is_ok() && rounds.has_changed().is_ok() {
        sleep(Duration::from_millis(rng.u64(..300))).await;
        match lane {
            Lane::Rollouts => pilot.roll_out(world.slots, &mut rng).await,
            Lane::PoolJobs => pilot.give_to_the_pool(&mut rng).await,
            Lane::FollowedCommands => {
                sender.send_and_follow(&world.slots[rng.usize(..AGENTS)], &mut rng).await;
            }
        }
    }
}

async fn strike_in_rounds(world: &World<'_>, size: &Size, rounds: watch::Sender<()>) {
    let mut read = world.read.clone();
    let mut plan = Plan::new(size.seed, size.postgres);
    size.skip.iter().for_each(|word| plan.skip(word));
    let mut rng = Rng::with_seed(size.seed).fork();
    // A round has about four faults.
    let per_round = (size.events * 4).div_ceil(size.faults.max(4));
    let mut faults = 0;
    while faults < size.faults || *read.borrow() < size.events {
        rounds.send_replace(());
        let before = *read.borrow();
        let burst = Order::Emit(per_round.div_ceil(AGENTS as u64).max(1));
        world.slots.iter().for_each(|slot| slot.order(&burst));
        let strikes = join_all(plan.round().into_iter().map(|strike| inflict(world, strike)));
        let crowd = send_as_a_crowd(world, rng.fork());
        let (struck, (), ()) = tokio::join!(strikes, crowd, send_commands(world, &mut rng));
        faults += struck.into_iter().filter(|struck| *struck).count() as u64;

        // Faults that rain on a system which is already down would test little.
        let goal = (before + per_round / 2).max(*read.borrow() + 1);
        let flowing = read.wait_for(|count| *count >= goal);
        in_the_end("events to flow again", flowing).await.expect("the reader reads on");
    }
}

async fn send_commands(world: &World<'_>, rng: &mut Rng) {
    for _ in 0..COMMANDS_PER_ROUND {
        sleep(Duration::from_millis(rng.u64(..60))).await;
        let (slot, slow) = (&world.slots[rng.usize(..AGENTS)], rng.u8(..4) == 0);
        world.operator.sender.send_any(slot, slow, rng).await;
    }
    world.operator.sender.note_latest().await;
}

async fn send_as_a_crowd(world: &World<'_>, mut rng: Rng) {
    sleep(Duration::from_millis(rng.u64(..300))).await;
    let send = async |mut rng: Rng| {
        world.operator.sender.send_any(&world.slots[rng.usize(..AGENTS)], false, &mut rng).await;
    };
    join_all((0..CROWD).map(|_| send(rng.fork()))).await;
}

/// Returns once the fault is mended, and says whether it came about.
async fn inflict(world: &World<'_>, strike: Strike) -> bool {
    sleep(strike.after).await;
    let slot = &world.slots[strike.slot];
    let struck = match strike.fault {
        Fault::Network(fault) => {
            // As behind a load balancer, the next connection may reach any node.
            slot.move_to(strike.seed as usize % world.hubs.nodes.len(), world.hubs);
            network::strike(fault, strike, slot, world.history).await
        }
        Fault::Hub(fault) => world.hubs.strike(fault, strike, world).await,
        Fault::Agent(fault) => machines::strike(fault, strike, world).await,
        Fault::Operator(what) => {
            world.operator.intervene(what, strike, world.slots).await;
            true
        }
    };
    if struck {
        let (fault, slot) = (format!("{:?}", strike.fault), strike.slot);
        world.history.record(Entry::Fault { fault, slot });
    }
    struck
}
