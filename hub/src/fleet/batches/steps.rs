//! What a batch needs next, and doing it.

use serde_json::json;

use crate::{
    base::{Result, Timestamp},
    fleet::ending,
    model::{Actor, Batch, BatchKind, BatchState, Brief, CommandState, Entry, Signal},
    store::{Db, Tx, tables::batch_commands::Waiting},
};

pub(super) enum Step {
    Halt(String),
    GiveUp(&'static str),
    Finish,
    /// Queued commands of a batch that is paused or halted.
    Hold(Vec<Brief>),
    /// Commands of a cancelled batch that wait.
    Cancel(Vec<Brief>),
    /// Those that are running. With none, all have been asked.
    Stop(Vec<Brief>),
    /// The command of a job that no agent has taken in time.
    Expire(Vec<Brief>),
    Release {
        held: Vec<Waiting>,
        /// Queued ones whose agents have gone offline.
        absent: Vec<Waiting>,
    },
}

impl Step {
    /// Reads what `batch` needs next. It changes at most `most` commands.
    pub(super) async fn find(db: &Db, batch: &Batch, most: usize) -> Result<Option<Self>> {
        let (counts, is_job) = (batch.commands, batch.kind == BatchKind::Job);
        let is_overdue = batch.is_overdue(Timestamp::now());
        let waiting = if counts.queued > 0 { CommandState::Queued } else { CommandState::Held };
        let waiting = async |step: fn(Vec<Brief>) -> Self| {
            let commands = db.briefs_in(batch, waiting, most).await?;
            Ok((!commands.is_empty()).then(|| step(commands)))
        };
        match (batch.state, batch.stop_from) {
            _ if batch.finished_at.is_some() => Ok(None),
            (BatchState::Cancelled, _) if counts.open() == 0 => Ok(Some(Self::Finish)),
            (_, Some(from)) => Ok(Some(Self::Stop(db.running_in(batch, from, most).await?))),
            (BatchState::Cancelled, None) => waiting(Self::Cancel).await,
            _ if is_overdue && batch.lacks_its_command() => Ok(Some(Self::Finish)),
            _ if is_overdue && is_job && counts.held > 0 => waiting(Self::Expire).await,
            _ if is_overdue && !is_job => Ok(Some(Self::GiveUp("Nobody resumed it for 7 days."))),
            (BatchState::Running, _) => Self::while_running(db, batch, most).await,
            _ if counts.queued > 0 => waiting(Self::Hold).await,
            _ => Ok(None),
        }
    }

    async fn while_running(db: &Db, batch: &Batch, most: usize) -> Result<Option<Self>> {
        Ok(if batch.is_growing(Timestamp::now()) {
            None
        } else if batch.grown_at.is_some() && batch.kind.rollout().is_some() {
            Some(Self::GiveUp("Its sender was cut off before it had all its commands."))
        } else if let Some(reason) = batch.verdict() {
            Some(Self::Halt(reason))
        } else if batch.counts().open() == 0 {
            Some(Self::Finish)
        } else if batch.kind == BatchKind::Job {
            None
        } else {
            release(db, batch, most as i64).await?
        })
    }

    /// How many commands it changes.
    pub(super) fn size(&self) -> usize {
        match self {
            Self::Halt(_) | Self::GiveUp(_) | Self::Finish => 0,
            Self::Hold(it) | Self::Cancel(it) | Self::Stop(it) | Self::Expire(it) => it.len(),
            Self::Release { held, absent } => held.len() + absent.len(),
        }
    }

    /// Changes the commands in `tx`, and `batch` in memory. Returns what to audit.
    pub(super) async fn take(self, tx: &mut Tx, batch: &mut Batch) -> Result<Option<Entry>> {
        tx.signal(Signal::Batch(batch.key));
        match self {
            Self::Halt(reason) => {
                batch.halt(reason);
                return Ok(Some(entry("batch.halted", batch)));
            }
            Self::GiveUp(reason) => {
                batch.give_up(reason.to_owned());
                return Ok(Some(entry("batch.cancelled", batch)));
            }
            Self::Finish => batch.finish(),
            Self::Hold(queued) => {
                let held: Vec<_> = queued.iter().map(|it| it.taken_back(true)).collect();
                ending::take_back(tx, &held).await?;
            }
            Self::Cancel(waiting) => ending::cancel(tx, &waiting, CANCELLED).await?,
            Self::Stop(running) => {
                batch.stop_from = running.last().map(|last| last.key.next().number());
                ending::cancel(tx, &running, CANCELLED).await?;
            }
            Self::Expire(job) => ending::end(tx, job.iter().map(Brief::expired).collect()).await?,
            Self::Release { held, absent } => {
                tx.pass_over(&absent);
                tx.release(batch, &held);
                held.iter()
                    .filter(|it| it.is_online)
                    .for_each(|it| tx.signal(Signal::Queue(it.agent)));
            }
        }
        Ok(None)
    }
}

const CANCELLED: &str = "Its batch was cancelled.";

fn entry(action: &'static str, batch: &Batch) -> Entry {
    let detail = json!({ "name": batch.name, "reason": batch.reason });
    Actor::hub().did(action, &batch.id).within(batch.project).with(detail)
}

/// Fills the window. A command has a place in it from its release until it ends or is held again,
/// unless it is passed over because its agent is offline.
async fn release(db: &Db, batch: &Batch, most: i64) -> Result<Option<Step>> {
    let (mut room, mut absent) = (i64::MAX, Vec::new());
    if let Some(window) = batch.window() {
        room = window - batch.commands.sent - still_running_before(db, batch).await?;
        if batch.commands.queued > 0 {
            let queued = db.waiting_in(batch, CommandState::Queued, i64::MAX).await?;
            room -= queued.len() as i64;
            absent.extend(queued.into_iter().filter(|it| !it.is_online).take(most as usize));
            room += absent.len() as i64;
        }
    }
    let mut held = Vec::new();
    if room > 0 && batch.commands.held > 0 {
        held = db.waiting_in(batch, CommandState::Held, room.min(most)).await?;
        if room < most && held.iter().any(|it| !it.is_online) {
            held = db.waiting_in(batch, CommandState::Held, most).await?;
        }
        held.retain(|command| {
            let has_room = room > 0;
            room -= i64::from(command.is_online);
            has_room
        });
    }
    Ok(Some(Step::Release { held, absent }).filter(|step| step.size() > 0))
}

/// A retry shares its window with what is left of the batch before it.
async fn still_running_before(db: &Db, batch: &Batch) -> Result<i64> {
    let earlier = db.batches_by_id(Vec::from_iter(batch.retry_of.as_deref())).await?;
    Ok(earlier.iter().map(|it| it.commands.sent).sum())
}
