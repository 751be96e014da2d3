//! A new batch for what another has left undone.

use std::time::Duration;

use serde_json::json;

use super::{
    Batches,
    audience::{Audience, NewBatch},
    not_found,
    sending::{batch_id, order},
};
use crate::{
    base::{Error, Result},
    fleet::commands::new::NewCommand,
    model::{Actor, Batch, BatchKind, BatchRequest, BatchState, Project, Signal},
    store::{Tx, together},
};

impl Batches {
    /// The old batch starts nothing more. Its commands that are running run on, and are left out.
    /// After an error, repeating this does the rest.
    pub(crate) async fn retry(&self, actor: &Actor, project: &Project, id: &str) -> Result<Batch> {
        // No request can have this key.
        let idempotency_key = format!("retry\n{id}");
        let new_id = batch_id(project.key, Some(&idempotency_key));
        let (old, request) = self.give_way(actor, project, id, &new_id).await?;

        let mut command = NewCommand::again(&old, request);
        command.idempotency_key = Some(idempotency_key);
        let batch = match (old.kind, &old.selector) {
            (BatchKind::Job, Some(selector)) => NewBatch::any(selector.parse()?),
            (kind, _) => NewBatch {
                rollout: kind.rollout(),
                ..NewBatch::new(Audience::Unsuccessful(Box::new(old)))
            },
        };
        self.make(actor, order(actor, project, &batch, command, Some(id.to_owned())), &batch)
            .await?;
        self.get(actor, project.key, &new_id, None, Duration::ZERO).await
    }

    async fn give_way(
        &self,
        actor: &Actor,
        project: &Project,
        id: &str,
        new_id: &str,
    ) -> Result<(Batch, BatchRequest)> {
        let kept = self.store.search(actor).await?.count_commands_in(project.key, id).await?;
        let mut tx = self.store.write(actor).await?;
        let (old, new) =
            together!(tx; tx.batch(actor, project.key, id), tx.batch(actor, project.key, new_id))?;
        let mut old = old.ok_or_else(not_found)?;
        check(&old, new.as_ref(), kept)?;
        let request = tx.batch_requests([old.key]).await?.remove(&old.key).ok_or_else(not_found)?;
        if matches!(old.state, BatchState::Paused | BatchState::Halted) {
            old.give_up(format!("It was retried as {new_id}."));
            self.record_cancel(&mut tx, actor, &old, new_id).await?;
        }
        old.retried_as = Some(new_id.to_owned());
        tx.update_batches([&old]);
        tx.signal(Signal::Batch(old.key));
        tx.commit().await.map(|()| (old, request))
    }

    async fn record_cancel(
        &self,
        tx: &mut Tx,
        actor: &Actor,
        old: &Batch,
        new_id: &str,
    ) -> Result<()> {
        let entry = actor.did("batch.cancelled", &old.id).within(old.project);
        self.journal.record(tx, entry.with(json!({ "name": old.name, "retried_as": new_id }))).await
    }
}

/// `kept` of the `old` batch's commands are still stored.
fn check(old: &Batch, new: Option<&Batch>, kept: i64) -> Result<()> {
    let counts = old.counts();
    let refusal = match new {
        Some(new) if new.grown_at.is_none() => {
            format!("The batch has been retried already, as {}. Retry that one.", new.id)
        }
        _ if old.state == BatchState::Running => {
            "The batch is still running. Wait for it, or pause it first.".to_owned()
        }
        _ if counts.total() == counts.succeeded + counts.sent => {
            "There is nothing to retry: every command has succeeded or is running.".to_owned()
        }
        _ if old.kind != BatchKind::Job && kept < counts.total() => {
            "Some of the batch's commands have been deleted, so it is not known which agents to retry.".to_owned()
        }
        _ => return Ok(()),
    };
    Err(Error::conflict(refusal))
}
