//! Making a batch, in steps that each fit a round of the intake.

use std::sync::Arc;

use serde::Serialize;
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use super::{
    Batches,
    audience::{Audience, MAX_LISTED, NewBatch, Walk},
    needs_upgrade,
};
use crate::{
    base::{Result, random},
    fleet::{
        commands::new::NewCommand,
        intake::{
            ROUND_REQUESTS,
            sends::{Audit, Placed, Sending},
        },
    },
    model::{
        Actor, Backlog, BatchKind, BatchPlan, Key, Order, Project, Skipped, Skips, Target,
        order::key_reused,
    },
    store::together,
};

/// A batch's commands share arguments of this size and more.
const SHARED_FROM_BYTES: usize = 128;
/// How many agents a dry run looks at in one query.
const DRY_STEP: usize = 512;

/// What a send to many did.
#[derive(Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct CommandBatch {
    /// The id of its batch.
    pub batch: String,
    /// How many agents have the command.
    pub count: usize,
    /// How many it was for and do not.
    pub skipped_count: usize,
    /// The first 1000 of those.
    skipped: Vec<Skipped>,
}

/// What a send to many would do now.
#[derive(Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct DryRun {
    /// Always true.
    dry_run: bool,
    /// How many agents would get the command, or could take the job.
    pub count: usize,
    /// The first 10,000 of those.
    pub agents: Vec<Target>,
    /// How many it is for and would not.
    pub skipped_count: usize,
    /// The first 1000 of those.
    skipped: Vec<Skipped>,
}

impl CommandBatch {
    fn new(batch: String, count: usize, skips: Skips) -> Self {
        Self { batch, count, skipped_count: skips.count, skipped: skips.named }
    }
}

impl Batches {
    /// After an error, repeating it with its idempotency key does the rest.
    pub(crate) async fn send(
        &self,
        actor: &Actor,
        project: &Project,
        batch: NewBatch,
        command: NewCommand,
    ) -> Result<CommandBatch> {
        command.check(actor, self.max_frame_bytes)?;
        let batch = batch.checked(&actor.reach)?;
        self.make(actor, order(actor, project, &batch, command, None), &batch).await
    }

    pub(crate) async fn dry_run(
        &self,
        actor: &Actor,
        project: &Project,
        batch: NewBatch,
        command: NewCommand,
    ) -> Result<DryRun> {
        command.check(actor, self.max_frame_bytes)?;
        let batch = batch.checked(&actor.reach)?;
        let order = order(actor, project, &batch, command, None);
        let (mut count, mut agents, mut skips) = (0, Vec::new(), Skips::default());
        let mut walk = Walk::start(&self.store, actor, project.key, &batch, None).await?;
        while let targets @ [_, ..] = &walk.next(DRY_STEP, |_| true).await?[..] {
            let keys = targets.iter().map(|target| target.key).collect();
            let recipients = self.store.search(actor).await?.recipients(keys).await?;
            for target in targets.iter().cloned() {
                match recipients.get(&target.key).map(|recipient| order.check(recipient)) {
                    _ if batch.online && !target.online => skips.add(target, OFFLINE),
                    Some(Err(refusal)) => skips.add(target, refusal.code().as_str()),
                    Some(Ok(())) => {
                        count += 1;
                        agents.extend((count <= MAX_LISTED).then_some(target));
                    }
                    None => {}
                }
            }
        }
        Ok(DryRun {
            dry_run: true,
            count,
            agents,
            skipped_count: skips.count,
            skipped: skips.named,
        })
    }

    pub(super) async fn make(
        &self,
        actor: &Actor,
        mut order: Order,
        batch: &NewBatch,
    ) -> Result<CommandBatch> {
        let id = order.batch_id().cloned().unwrap_or_default();
        let (stored, first, is_upgraded) = {
            let (db, hub) = (self.store.read().await?, Actor::hub());
            together!(db; db.batch(&hub, order.project, &id), db.batch_start(&id), db.all_nodes_are_current())?
        };
        let has_row = stored.is_some() || first.is_none();
        let begun = stored.map(|it| (it.created_at, it.fingerprint)).or(first);
        if let Some((_, earlier)) = &begun {
            if *earlier != order.fingerprint {
                return Err(key_reused());
            }
            if let Some(done) = self.completed(order.project, &id).await? {
                return Ok(done);
            }
        }
        if batch.kind() != BatchKind::Plain && !is_upgraded {
            return Err(needs_upgrade());
        }
        order.batch.iter_mut().for_each(|plan| plan.has_row = has_row);
        let shared = Some(&order.args.0).filter(|it| is_upgraded && it.len() >= SHARED_FROM_BYTES);
        order.shared_args = shared.map(|args| Sha256::digest(args).into());

        let order = Arc::new(order);
        let step = |agents, audit, last| Sending { order: order.clone(), agents, audit, last };
        let mut detail = Some(audit_detail(&order, batch));
        let (mut count, mut skips) = (0, Skips::default());
        if batch.kind() == BatchKind::Job {
            count = 1;
        } else {
            // A repeat is not for agents that came later.
            let begun = begun.map(|(started, _)| started);
            let mut walk = Walk::start(&self.store, actor, order.project, batch, begun).await?;
            while let Some(targets) = next_step(&mut walk, &order).await? {
                let (wanted, offline): (Vec<_>, _) =
                    targets.into_iter().partition(|it| it.online || !batch.online);
                offline.into_iter().for_each(|target| skips.add(target, OFFLINE));
                let agents = wanted.iter().map(|it| Backlog { agent: it.key, open: it.open });
                let audit = detail.clone().map_or(Audit::Nothing, Audit::Batch);
                let placements = self.intake.send(step(agents.collect(), audit, None)).await?;
                for (target, placed) in wanted.into_iter().zip(placements) {
                    detail.take_if(|_| matches!(placed, Ok(Placed::New(_))));
                    match placed {
                        Ok(_) => count += 1,
                        Err(refusal) => skips.add(target, refusal.code().as_str()),
                    }
                }
            }
            detail = None;
        }
        let audit = detail.map_or(Audit::Nothing, Audit::Batch);
        self.intake.send(step(Vec::new(), audit, Some(skips.clone()))).await?;
        // A repeat that ran beside this request may have done a part of it.
        if order.idempotency_key.is_some()
            && let Ok(Some(done)) = self.completed(order.project, &id).await
        {
            return Ok(done);
        }
        Ok(CommandBatch::new(id, count, skips))
    }

    /// What its sender was told, if the batch has all its commands.
    async fn completed(&self, project: Key<Project>, id: &str) -> Result<Option<CommandBatch>> {
        let db = self.store.read().await?;
        let Some(batch) =
            db.batch(&Actor::hub(), project, id).await?.filter(|it| it.grown_at.is_none())
        else {
            return Ok(None);
        };
        let count = batch.counts().total() as usize;
        Ok(Some(CommandBatch::new(batch.id, count, db.batch_skips(batch.key).await?)))
    }
}

/// The code of an agent that is skipped because only those online are wanted.
const OFFLINE: &str = "offline";

/// As many targets as one round has room for.
async fn next_step(walk: &mut Walk<'_>, order: &Order) -> Result<Option<Vec<Target>>> {
    let (most, mut weight) = ((ROUND_REQUESTS / Sending::weight_of_one(order, 0)).max(1), 0);
    let fit = |target: &Target| {
        weight += Sending::weight_of_one(order, target.open);
        weight <= ROUND_REQUESTS
    };
    Ok(Some(walk.next(most, fit).await?).filter(|targets| !targets.is_empty()))
}

/// The same idempotency key gives the same batch.
pub(super) fn batch_id(project: Key<Project>, idempotency_key: Option<&str>) -> String {
    let Some(key) = idempotency_key else { return random::id("bat") };
    let digest = Sha256::new().chain_update(project.number().to_be_bytes()).chain_update(key);
    format!("bat_{}", hex::encode(&digest.finalize()[..10]))
}

pub(super) fn order(
    actor: &Actor,
    project: &Project,
    batch: &NewBatch,
    command: NewCommand,
    retry_of: Option<String>,
) -> Order {
    let id = batch_id(project.key, command.idempotency_key.as_deref());
    let mut terms = terms(batch);
    if let Audience::Listed(agents) = &batch.audience {
        terms.insert("agents".into(), json!(agents));
    }
    let plan =
        BatchPlan { id, selector: batch.selector(), kind: batch.kind(), retry_of, has_row: true };
    command.into_order(actor, project, Some(plan), terms)
}

/// What sets a batch apart from a plain one for a selector.
fn terms(batch: &NewBatch) -> Map<String, Value> {
    let terms = [
        ("any", (batch.kind() == BatchKind::Job).then_some(json!(true))),
        ("online", batch.online.then_some(json!(true))),
        ("rollout", batch.rollout.map(|rollout| json!(rollout))),
    ];
    terms.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))).collect()
}

fn audit_detail(order: &Order, batch: &NewBatch) -> Value {
    let mut detail = Value::Object(terms(batch));
    detail["name"] = json!(order.name);
    match &batch.audience {
        Audience::Listed(agents) => detail["agents"] = json!(agents.len()),
        _ => detail["selector"] = json!(batch.selector()),
    }
    if let Some(BatchPlan { retry_of: Some(earlier), .. }) = &order.batch {
        detail["retry_of"] = json!(earlier);
    }
    detail
}
