//! The rows of the batches that a round's sends belong to. The first step of a send makes its
//! batch, and the last says that it has all its commands.

use std::collections::{BTreeSet, HashMap};

use crate::{
    base::{Error, ErrorCode, Result, Timestamp},
    model::{
        Batch, BatchCounts, BatchKind, BatchPlan, BatchState, Key, Order, Project, Signal, Skips,
        metadata, order::key_reused,
    },
    store::{Tx, tables::batches::Unfinished, together},
};

/// For one project, counting those that have not finished.
const MAX_ROLLOUTS: i64 = 1000;
const MAX_JOBS: i64 = 10_000;
const MAX_JOB_BYTES: i64 = 256 << 20;
/// What a batch's rows take besides its request.
const ROW_BYTES: usize = 512;

pub(super) struct Register<'a> {
    batches: HashMap<String, Batch>,
    unfinished: HashMap<Key<Project>, Unfinished>,
    next_key: Key<Batch>,
    added: HashMap<&'a str, &'a Order>,
    changed: BTreeSet<&'a str>,
    skips: Vec<(Key<Batch>, &'a Skips)>,
}

impl<'a> Register<'a> {
    pub(super) async fn read(tx: &Tx, orders: impl Iterator<Item = &'a Order>) -> Result<Self> {
        let plans: Vec<_> =
            orders.filter_map(|it| Some((it.project, it.batch.as_ref()?))).collect();
        let counted = plans.iter().filter(|(_, plan)| plan.kind != BatchKind::Plain);
        let (next_key, found, unfinished) = match plans[..] {
            [] => (Key::UNASSIGNED, Vec::new(), HashMap::new()),
            _ => together!(tx;
                tx.next_batch_key(),
                tx.batches_by_id(plans.iter().map(|(_, plan)| &*plan.id).collect()),
                tx.unfinished_batches(counted.map(|(project, _)| *project).collect()),
            )?,
        };
        let batches = found.into_iter().map(|batch| (batch.id.clone(), batch)).collect();
        let (added, changed, skips) = Default::default();
        Ok(Self { batches, unfinished, next_key, added, changed, skips })
    }

    /// The batch that a step of `order` adds to, or `None` if an earlier request has completed it.
    /// The last step comes with the agents that were skipped.
    pub(super) fn step(
        &mut self,
        order: &'a Order,
        plan: &'a BatchPlan,
        last: Option<&'a Skips>,
    ) -> Result<Option<&Batch>> {
        if !self.batches.contains_key(&plan.id) {
            self.add(order, plan)?;
        }
        let Some(batch) = self.batches.get_mut(&plan.id) else { return Ok(None) };
        match batch.state {
            _ if batch.fingerprint != order.fingerprint => return Err(key_reused()),
            _ if batch.grown_at.is_none() => return Ok(None),
            BatchState::Cancelled => {
                let id = &batch.id;
                return Err(Error::conflict(format!(
                    "{id} was cancelled before it had all its commands."
                )));
            }
            // Its sender had seemed to be gone.
            BatchState::Finished => (batch.state, batch.finished_at) = (BatchState::Running, None),
            _ => {}
        }
        batch.grown_at = last.is_none().then(Timestamp::now);
        self.skips.extend(last.filter(|skips| skips.count > 0).map(|skips| (batch.key, skips)));
        self.changed.insert(&plan.id);
        Ok(Some(batch))
    }

    /// Call it before storing the commands, which triggers count in their batches.
    pub(super) fn write(self, tx: &mut Tx) {
        let added = self.added.iter().map(|(id, order)| (&self.batches[*id], *order));
        tx.add_batches(&Vec::from_iter(added));
        let older = self.changed.iter().filter(|id| !self.added.contains_key(*id));
        tx.update_batches(older.map(|id| &self.batches[*id]));
        self.skips.iter().for_each(|(batch, skips)| tx.note_skips(*batch, skips));
        self.changed.iter().for_each(|id| tx.signal(Signal::Batch(self.batches[*id].key)));
    }

    fn add(&mut self, order: &'a Order, plan: &'a BatchPlan) -> Result<()> {
        let metadata = metadata::text(&order.metadata).map_or(0, |text| text.len());
        let selector = plan.selector.as_ref().map_or(0, String::len);
        let bytes = (ROW_BYTES + order.args.0.len() + metadata + selector) as i64;
        count(self.unfinished.entry(order.project).or_default(), plan.kind, bytes)?;
        let now = Timestamp::now();
        let batch = Batch {
            key: self.next_key,
            id: plan.id.clone(),
            project: order.project,
            name: order.name.clone(),
            selector: plan.selector.clone(),
            kind: plan.kind,
            ttl: order.ttl,
            timeout: order.timeout,
            retry: order.retry,
            retry_of: plan.retry_of.clone(),
            fingerprint: order.fingerprint.clone(),
            bytes,
            created_at: now,
            grown_at: Some(now),
            state: BatchState::Running,
            reason: None,
            retried_as: None,
            forgiven: 0,
            stop_from: None,
            stopped_at: None,
            due_at: (plan.kind == BatchKind::Job).then(|| now + order.ttl),
            finished_at: None,
            commands: BatchCounts::default(),
            version: 0,
        };
        self.next_key = self.next_key.next();
        self.batches.insert(plan.id.clone(), batch);
        self.added.insert(&plan.id, order);
        Ok(())
    }
}

/// Counts one more in `so_far`, if there is room.
fn count(so_far: &mut Unfinished, kind: BatchKind, bytes: i64) -> Result<()> {
    let full = |what: String| {
        Err(Error::new(
            ErrorCode::LimitExceeded,
            format!("A project takes {what}. Wait, or cancel some."),
        ))
    };
    match kind {
        BatchKind::Plain => {}
        BatchKind::Rollout(_) if so_far.rollouts >= MAX_ROLLOUTS => {
            return full(format!("{MAX_ROLLOUTS} unfinished rollouts"));
        }
        BatchKind::Rollout(_) => so_far.rollouts += 1,
        BatchKind::Job if so_far.jobs >= MAX_JOBS || so_far.job_bytes + bytes > MAX_JOB_BYTES => {
            return full(format!(
                "{MAX_JOBS} unfinished jobs, of {} MiB together",
                MAX_JOB_BYTES >> 20
            ));
        }
        BatchKind::Job => {
            (so_far.jobs, so_far.job_bytes) = (so_far.jobs + 1, so_far.job_bytes + bytes)
        }
    }
    Ok(())
}
