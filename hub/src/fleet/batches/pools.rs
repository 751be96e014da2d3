//! Giving each waiting job to one agent of its pool.

use std::collections::HashMap;

use crate::{
    base::{Cursor, Result, Timestamp, page::fitting},
    model::{
        Actor, Agent, Batch, BatchKind, BatchPlan, BatchRequest, CommandState, Key, Order, Policy,
        Signal,
    },
    store::{
        Db, Store, Tx,
        tables::pools::{Pool, Worker},
        together,
    },
};

/// How many pools one pass looks at.
const POOLS: usize = 64;
/// How many of a pool's free agents are compared.
const CHOICE: usize = 64;
/// One transaction stops handing out jobs at this size.
const STEP_BYTES: i64 = 512 << 10;
/// For how many pools it is remembered whose turn it is.
const REMEMBERED: usize = 1024;

/// Where the last pass left off, so that all pools and all their agents get a turn.
#[derive(Default)]
pub(super) struct Pools {
    after_job: Cursor,
    after_agent: HashMap<Pool, Cursor>,
}

impl Pools {
    /// The pool with the oldest job chooses first.
    pub(super) async fn hand_out(&mut self, store: &Store) -> Result<()> {
        let pools = store.read().await?.pools(self.after_job, POOLS).await?;
        self.after_job = pools.get(POOLS - 1).map(|(_, oldest)| *oldest).unwrap_or_default();
        if self.after_agent.len() > REMEMBERED {
            self.after_agent.clear();
        }
        for (pool, _) in pools {
            // Looking for agents may pass over a whole fleet, so the transaction only checks them.
            let free = self.free_agents(&store.read().await?, &pool).await?;
            if !free.is_empty() {
                hand_out(store.write_chore().await?, &pool, &free).await?;
            }
        }
        Ok(())
    }

    async fn free_agents(&mut self, db: &Db, pool: &Pool) -> Result<Vec<Key<Agent>>> {
        let start = self.after_agent.remove(pool).unwrap_or_default();
        let (mut after, mut has_wrapped) = (start, start == Cursor::default());
        loop {
            let page = db.workers(pool, after, CHOICE).await?;
            let next = page.get(CHOICE - 1).map(|last| last.key.cursor());
            let allowed = page.iter().filter(|worker| worker.policy.allows_command(&pool.name));
            let free: Vec<_> = allowed.map(|worker| worker.key).collect();
            if !free.is_empty() || next.is_none() && has_wrapped {
                self.after_agent.extend(next.map(|next| (pool.clone(), next)));
                return Ok(free);
            }
            (after, has_wrapped) = (next.unwrap_or_default(), has_wrapped || next.is_none());
        }
    }
}

async fn hand_out(mut tx: Tx, pool: &Pool, candidates: &[Key<Agent>]) -> Result<()> {
    let (mut workers, step, mut key) =
        together!(tx; tx.workers_among(pool, candidates), tx.step_size(), tx.next_command_key())?;
    workers.retain(|worker| worker.policy.allows_command(&pool.name));
    let free = workers.iter().map(|worker| worker.free as usize).sum::<usize>();
    let (mut jobs, now) = (tx.waiting_jobs(pool, free.min(step)).await?, Timestamp::now());
    jobs.retain(|job| !job.is_overdue(now));
    jobs.truncate(fitting(jobs.iter().map(|job| job.bytes), STEP_BYTES));
    let taken: Vec<_> =
        jobs.iter().map_while(|job| Some((job, least_busy(&mut workers, job)?))).collect();
    if taken.is_empty() {
        return Ok(());
    }
    for (job, agent) in &taken {
        tx.signal(Signal::Queue(*agent));
        tx.signal(Signal::Batch(job.key));
    }
    let (new, moved): (Vec<_>, _) = taken.into_iter().partition(|(job, _)| job.lacks_its_command());
    let mut requests =
        tx.batch_requests(Vec::from_iter(new.iter().map(|(job, _)| job.key))).await?;
    let orders = new
        .into_iter()
        .filter_map(|(job, agent)| Some((order_of(job, requests.remove(&job.key)?), job, agent)));
    let orders: Vec<_> = orders.collect();
    let commands = orders.iter().map(|(order, job, agent)| {
        let mut command = order.accept(key, *agent, Some(job.membership()));
        (command.brief.state, command.brief.expires_at) =
            (CommandState::Queued, job.created_at + job.ttl);
        key = key.next();
        command
    });
    tx.add_commands(&Vec::from_iter(commands));
    tx.move_jobs(&moved);
    tx.commit().await
}

/// Its agent's policy has been checked already.
fn order_of(job: &Batch, BatchRequest { sent_by, metadata, args, .. }: BatchRequest) -> Order {
    let (id, kind) = (job.id.clone(), BatchKind::Job);
    Order {
        project: job.project,
        policy: Policy::default(),
        name: job.name.clone(),
        args,
        shared_args: None,
        ttl: job.ttl,
        timeout: job.timeout,
        retry: job.retry,
        sender: Actor::new(sent_by, None),
        metadata,
        batch: Some(BatchPlan { id, selector: None, kind, retry_of: None, has_row: true }),
        idempotency_key: None,
        fingerprint: None,
    }
}

/// Takes a slot of the worker that has the fewest commands. Equals take turns from job to job.
fn least_busy(workers: &mut [Worker], job: &Batch) -> Option<Key<Agent>> {
    let (count, turn) = (workers.len(), job.key.number() as usize);
    let free = workers.iter_mut().enumerate().filter(|(_, worker)| worker.free > 0);
    let (_, worker) = free.min_by_key(|(at, it)| (it.slots - it.free, (at + turn) % count))?;
    worker.free -= 1;
    Some(worker.key)
}
