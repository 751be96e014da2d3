//! The faults that strike an agent's process or its whole machine.

use std::time::Duration;

use fastrand::Rng;
use futures_util::future::join_all;
use lanyard_tests::Process;
use tokio::time::{sleep, timeout};

use super::{
    agents::{Kind, Slot, next_life},
    history::Entry,
    plan::{AgentFault, Strike},
    workload::{AGE, Order, REVERTED, SLOTS, SNAPSHOT_TAKEN},
    world::World,
};

const COMMANDS_UNDER_FIRE: usize = 3;
const BACKLOG: usize = 5 * SLOTS;
const BURST: u64 = 200;
/// How long a fault waits for the moment at which it hurts most.
const AMBUSH: Duration = Duration::from_millis(500);

/// Returns whether the fault came about.
pub async fn strike(fault: AgentFault, strike: Strike, world: &World<'_>) -> bool {
    let (slot, sender) = (&world.slots[strike.slot], &world.operator.sender);
    let mut rng = Rng::with_seed(strike.seed);
    // Left to chance, a fault would seldom strike while a handler runs.
    let mut keep_busy = async |slow| {
        for _ in 0..COMMANDS_UNDER_FIRE {
            sender.send_any(slot, slow, &mut rng).await;
        }
    };
    match fault {
        AgentFault::Kill => {
            keep_busy(true).await;
            slot.signal(Process::kill);
        }
        AgentFault::KillTwice => {
            keep_busy(true).await;
            slot.signal(Process::kill);
            slot.supervise();
            // While the next process is recovering the spool, or sending it.
            sleep(strike.lasts / 4).await;
            slot.signal(Process::kill);
        }
        AgentFault::Pause => {
            keep_busy(true).await;
            slot.signal(Process::pause);
            sleep(strike.lasts).await;
            slot.signal(Process::resume);
        }
        AgentFault::Restart => {
            keep_busy(true).await;
            send_backlog(slot, world).await;
            slot.order(&Order::Stop(strike.seed % 300));
        }
        AgentFault::RestartInPeace => restart_in_peace(strike, world).await,
        AgentFault::PowerCut => {
            keep_busy(true).await;
            slot.order(&Order::Emit(BURST));
            sleep(strike.lasts / 8).await;
            slot.cut_power(strike);
        }
        AgentFault::PowerCutUnheard => {
            // Events and results are left in the spool alone, for long enough to be synced.
            slot.proxy.stall_requests();
            slot.order(&Order::Emit(BURST));
            keep_busy(false).await;
            sleep(Duration::from_millis(50)).await;
            if rng.bool() {
                slot.signal(Process::kill);
            }
            sleep(AGE + AGE / 8).await;
            slot.cut_power(strike);
            slot.proxy.cut();
            slot.proxy.resume();
        }
        AgentFault::PowerCutInRotation => cut_power_in_rotation(strike, world).await,
        // A process with several threads cannot be forked whole.
        AgentFault::Revert if !matches!(slot.kind, Kind::Rust(_)) => return false,
        AgentFault::Revert => return revert(strike, world).await,
    }
    true
}

/// More commands than the agent runs at once. Returns their ids.
async fn send_backlog(slot: &Slot, world: &World<'_>) -> Vec<String> {
    let sends = (0..BACKLOG).map(|_| world.operator.sender.send_plain(slot, 40));
    join_all(sends).await.into_iter().flatten().collect()
}

/// No other fault strikes until the next process has worked off the backlog.
async fn restart_in_peace(strike: Strike, world: &World<'_>) {
    let (slot, sender) = (&world.slots[strike.slot], &world.operator.sender);
    // An earlier fault may have left it with a connection that only looks alive.
    while let Some(probe) = sender.send_plain(slot, 0).await
        && sender.wait_for_end(&probe).await.state != "succeeded"
    {}
    world.history.record(Entry::Calm { slot: strike.slot });
    let backlog = send_backlog(slot, world).await;
    slot.order(&Order::Stop(strike.seed % 300));
    for id in backlog {
        sender.wait_for_end(&id).await;
    }
}

/// Strikes between the agent's saving the new credential and its dropping the old one, or just after.
async fn cut_power_in_rotation(strike: Strike, world: &World<'_>) {
    let slot = &world.slots[strike.slot & !1];
    let old = slot.token();
    world.operator.rotate_live(slot).await;
    let saved = async {
        while slot.token() == old {
            sleep(Duration::from_millis(1)).await;
        }
    };
    let _ = timeout(AMBUSH, saved).await;
    sleep(strike.lasts / 8).await;
    slot.cut_power(strike);
}

/// One command runs at the snapshot, and others start, finish and are acknowledged after it.
async fn revert(strike: Strike, world: &World<'_>) -> bool {
    let (slot, sender) = (&world.slots[strike.slot], &world.operator.sender);
    let mut rng = Rng::with_seed(strike.seed);
    sender.send_any(slot, true, &mut rng).await;
    let (Some(life), copy) = (slot.life(), next_life()) else { return false };
    slot.order(&Order::Emit(rng.u64(1..BURST)));
    if !slot.ask(life, &Order::Snapshot(copy), &format!("{SNAPSHOT_TAKEN} {copy}\n")).await {
        return false;
    }
    slot.order(&Order::Emit(rng.u64(1..BURST)));
    sender.send_any(slot, false, &mut rng).await;
    if let Some(id) = sender.send_plain(slot, 1500).await {
        let _ = timeout(AMBUSH, sender.wait_for_start(&id)).await;
    }
    sleep(strike.lasts / 2).await;
    // The hub may hear nothing of it, as when a hypervisor does this.
    if rng.bool() {
        slot.proxy.strand();
    }
    slot.ask(life, &Order::Revert, &format!("{REVERTED} {copy}\n")).await;
    true
}
