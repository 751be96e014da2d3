//! One run: rounds of faults until there have been enough, then calm, then a look at what is left.

use std::{convert::Infallible, path::Path, sync::Arc, time::Duration};

use fastrand::Rng;
use futures_util::future::join_all;
use tokio::{sync::watch, time::sleep};

use super::{
    agents::Slot,
    client::{Client, command},
    history::{Entry, History},
    hubs::Hubs,
    in_the_end, network,
    operator::Operator,
    plan::{AGENTS, Fault, Plan, Strike},
    reader,
    workload::Order,
};

const COMMANDS_PER_ROUND: usize = 8;
const COMMANDS_UNDER_FIRE: usize = 3;

/// The run goes on until it has had both this many faults and this many events.
#[derive(Clone, Copy, Debug)]
pub struct Size {
    pub seed: u64,
    pub faults: u64,
    pub events: u64,
    pub postgres: bool,
}

struct World<'a> {
    history: &'a History,
    hubs: &'a Hubs,
    slots: &'a [Slot],
    operator: &'a Operator<'a>,
}

pub async fn run(size: Size, history_path: &Path) {
    let history = Arc::new(History::open(history_path));
    let hubs = if size.postgres { Hubs::on_postgres().await } else { Hubs::on_sqlite().await };
    let apis = hubs.nodes.iter().map(|node| node.api.clone()).collect();
    let client = Client::new(apis, history.clone());
    let operator = Operator::new(&client, &history, &hubs);
    let mut slots = Vec::new();
    for index in 0..AGENTS {
        let agent = operator.mint().await;
        slots.push(Slot::new(index, &agent, &hubs, history.clone(), history_path).await);
    }
    let world = World { history: &history, hubs: &hubs, slots: &slots, operator: &operator };

    let (count, read) = watch::channel(0);
    let reader = tokio::spawn(reader::follow(client.clone(), history.clone(), size.seed, count));
    let progress = read.clone();
    let work = async {
        world.storm(size, progress).await;
        operator.wait_for_commands_to_end().await;
    };
    tokio::select! {
        biased;
        never = world.supervise() => match never {},
        () = work => {}
    }
    join_all(slots.iter().map(Slot::flush)).await;
    drop(read);
    reader.await.expect("the reader reaches the end");

    reader::take_stock(&client, &history).await;
    let mut after = String::new();
    loop {
        let page = client.get(&format!("P/commands?limit=1000{after}")).await;
        page.items().iter().for_each(|item| history.record(Entry::Ended(command(item))));
        let Some(next) = page.json["next"].as_str() else { break };
        after = format!("&after={next}");
    }
    history.record(Entry::Settled);
}

impl World<'_> {
    async fn supervise(&self) -> Infallible {
        loop {
            self.slots.iter().for_each(Slot::supervise);
            sleep(Duration::from_millis(20)).await;
        }
    }

    async fn storm(&self, size: Size, mut read: watch::Receiver<u64>) {
        let mut plan = Plan::new(size.seed, size.postgres);
        let mut rng = Rng::with_seed(size.seed).fork();
        // A round has about four faults.
        let per_round = (size.events * 4).div_ceil(size.faults.max(4));
        let mut faults = 0;
        while faults < size.faults || *read.borrow() < size.events {
            let before = *read.borrow();
            let burst = Order::Emit(per_round.div_ceil(AGENTS as u64).max(1));
            self.slots.iter().for_each(|slot| slot.order(&burst));
            let strikes = join_all(plan.round().into_iter().map(|strike| self.strike(strike)));
            let (struck, ()) = tokio::join!(strikes, self.send_commands(&mut rng));
            faults += struck.into_iter().filter(|struck| *struck).count() as u64;

            // Faults that rain on a system which is already down would test little.
            let goal = (before + per_round / 2).max(*read.borrow() + 1);
            let flowing = read.wait_for(|count| *count >= goal);
            in_the_end("events to flow again", flowing).await.expect("the reader reads on");
        }
    }

    async fn send_commands(&self, rng: &mut Rng) {
        for _ in 0..COMMANDS_PER_ROUND {
            sleep(Duration::from_millis(rng.u64(..60))).await;
            let (slot, slow) = (&self.slots[rng.usize(..AGENTS)], rng.u8(..4) == 0);
            self.operator.send_command(slot, slow, rng).await;
        }
        self.operator.note_latest_commands().await;
    }

    /// Returns once the fault is mended, and says whether it came about.
    async fn strike(&self, strike: Strike) -> bool {
        sleep(strike.after).await;
        let slot = &self.slots[strike.slot];
        let struck = match strike.fault {
            Fault::Network(fault) => {
                // As behind a load balancer, the next connection may reach any node.
                slot.move_to(strike.seed as usize % self.hubs.nodes.len(), self.hubs);
                network::strike(fault, strike, slot, self.history).await
            }
            Fault::Hub(fault) => self.hubs.strike(fault, strike, slot, self.history).await,
            Fault::Agent(fault) => {
                // Left to chance, it would seldom strike while a handler runs.
                let mut rng = Rng::with_seed(strike.seed);
                for _ in 0..COMMANDS_UNDER_FIRE {
                    self.operator.send_command(slot, true, &mut rng).await;
                }
                slot.strike(fault, strike).await;
                true
            }
            Fault::Operator(what) => {
                self.operator.intervene(what, strike, self.slots).await;
                true
            }
        };
        if struck {
            let (fault, slot) = (format!("{:?}", strike.fault), strike.slot);
            self.history.record(Entry::Fault { fault, slot });
        }
        struck
    }
}
