//! The faults between an agent and its node.

use std::time::Duration;

use fastrand::Rng;
use lanyard_tests::Way;
use tokio::{
    sync::oneshot,
    time::{sleep, timeout},
};

use super::{
    agents::Slot,
    history::{Entry, History},
    plan::{NetworkFault, Strike},
};

/// How long a fault waits for the traffic that it needs.
const AMBUSH: Duration = Duration::from_millis(1500);

/// Whether the traffic that a trap waits for came.
pub async fn springs(trap: oneshot::Receiver<()>) -> bool {
    timeout(AMBUSH, trap).await.is_ok()
}

/// Returns whether the fault came about.
pub async fn strike(fault: NetworkFault, strike: Strike, slot: &Slot, history: &History) -> bool {
    let proxy = &slot.proxy;
    match fault {
        NetworkFault::Cut => proxy.cut(),
        NetworkFault::Strand => proxy.strand(),
        NetworkFault::Refuse => {
            proxy.refuse();
            sleep(strike.lasts).await;
            proxy.resume();
        }
        NetworkFault::Stall(way) | NetworkFault::StallAndCut(way) => {
            match way {
                Way::Requests => proxy.stall_requests(),
                Way::Replies => proxy.stall_replies(),
            }
            sleep(strike.lasts).await;
            if matches!(fault, NetworkFault::StallAndCut(_)) {
                proxy.cut();
            }
            proxy.resume();
        }
        NetworkFault::Duplicate(way)
        | NetworkFault::Corrupt(way)
        | NetworkFault::Omit(way)
        | NetworkFault::Truncate(way) => {
            let mut rng = Rng::with_seed(strike.seed);
            history.record(Entry::Tampering { slot: strike.slot });
            let trap = proxy.tamper(way, move |chunk| {
                damage(fault, chunk, &mut rng);
                true
            });
            let struck = springs(trap).await;
            history.record(Entry::Tampered { slot: strike.slot });
            return struck;
        }
    }
    true
}

/// A chunk is mostly one whole frame, so to duplicate it is to replay that frame.
fn damage(fault: NetworkFault, chunk: &mut Vec<u8>, rng: &mut Rng) {
    let place = rng.usize(..chunk.len());
    match fault {
        NetworkFault::Duplicate(_) => chunk.extend_from_within(..),
        NetworkFault::Corrupt(_) => chunk[place] ^= 1 << rng.u8(..8),
        NetworkFault::Truncate(_) => chunk.truncate(place),
        _ => chunk.clear(),
    }
}
