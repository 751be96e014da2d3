//! Revoking an agent while many other callers keep the hub as busy as they can.

mod flood;
mod kind;
mod load;

use std::time::Duration;

use tokio::time::sleep;

pub use self::kind::Kind;
use self::load::Load;
use super::Figures;
use crate::{hub::Hub, lab::Lab, revoker::Revoker, side::Side};

pub const WORST: &str = "99th percentile behind the worst kind, in syncs or round trips";
pub const ALL_FAILED: &str = "Revokes that failed, behind all kinds";
pub const P99: &str = "p99, ms";
pub const SLOWEST: &str = "Slowest, ms";
pub const FAILED: &str = "Failed";
pub const SERVED: &str = "Callers served per second";

const IN_UNITS: &str = "p99, in syncs or round trips";
const REVOKES: usize = 100;
const WARM_UP: Duration = Duration::from_millis(1500);
/// Long enough for callers that were refused to come back several times.
const SPAN: Duration = Duration::from_secs(4);
/// Long enough for rollouts to be written down, and then to run.
const ROLLOUT_SPAN: Duration = Duration::from_secs(15);
/// The callers' addresses come in a header, and the webhooks' receiver is on this machine.
const FLAGS: [&str; 4] =
    ["--trusted-proxies", "127.0.0.1", "--webhook-allowed-targets", "127.0.0.1"];

pub async fn trial(lab: &mut Lab, side: Side, kinds: &[Kind], callers: usize) -> Figures {
    let (mut figures, mut worst, mut failed) = (Figures::new(), None::<f64>, 0.0);
    let chosen = Vec::from_iter(kinds.iter().copied().filter(|kind| lab.behind.contains(kind)));
    for &kind in &chosen {
        eprintln!("revoking behind {}", kind.name().to_lowercase());
        for (name, value) in row(lab, side, kind, callers).await {
            match name {
                IN_UNITS => worst = Some(value.max(worst.unwrap_or(0.0))),
                FAILED => failed += value,
                _ => {}
            }
            figures.push((kind.figure(name).leak(), value));
        }
    }
    if chosen == kinds {
        figures.extend(worst.map(|worst| (WORST, worst)));
        figures.push((ALL_FAILED, failed));
    }
    figures
}

async fn row(lab: &mut Lab, side: Side, kind: Kind, callers: usize) -> Figures {
    let revokes = lab.scaled(REVOKES);
    let store = lab.store(side, callers + revokes).await;
    let (agents, victims) = (&store.agents[..callers], &store.agents[callers..][..revokes]);
    kind.seed(lab, &store, callers).await;
    let unit = lab.unit(side, &store).await;
    let hub = Hub::start_with(lab, side, &store, &FLAGS).await;
    let mut load = Load::prepare(kind, lab, &hub, agents).await;
    let revoker = Revoker::ready(&hub.api, &hub.address, victims).await;

    load.start(&store).await;
    if kind.needs_warming_up() {
        sleep(WARM_UP).await;
    }
    let meter = hub.meter();
    load.take();
    let revokes = revoker.run(if kind == Kind::Rollouts { ROLLOUT_SPAN } else { SPAN }).await;
    let ((done, refused), reading) = (load.take(), meter.read());
    load.finish(&store).await;

    let p99 = revokes.both.quantile(0.99);
    let mut figures = vec![(P99, p99)];
    figures.extend(unit.map(|unit| (IN_UNITS, p99 / unit)));
    figures.extend([
        ("Median, ms", revokes.both.median()),
        (SLOWEST, revokes.both.most()),
        ("Answer, p99, ms", revokes.answered.quantile(0.99)),
        ("Close, p99, ms", revokes.closed.quantile(0.99)),
        ("Revokes", revokes.both.len() as f64),
        (FAILED, revokes.failed as f64),
        (
            if Kind::BATCHES.contains(&kind) {
                "Commands or 32 KiB pieces per second"
            } else {
                SERVED
            },
            done as f64 / reading.elapsed,
        ),
        ("Refused per second", refused as f64 / reading.elapsed),
        ("Load CPU, %", reading.load_percent()),
    ]);
    figures
}
