//! One command's task, from waiting for its turn to recording a result that is true.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    pin::pin,
    sync::Arc,
};

use futures_util::FutureExt;
use tokio::{sync::oneshot, time::sleep};

use super::{CommandError, Context, Handler, handler::Answer};
use crate::{outcome::Outcome, payload, shared::Shared, spool::ResultFiles};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Interrupt {
    Cancelled,
    TimedOut,
    AgentStopped,
}

pub(super) async fn run(
    shared: Arc<Shared>,
    handler: Handler,
    args: Vec<u8>,
    context: Context,
    interrupted: oneshot::Receiver<Interrupt>,
) {
    let (id, timeout) = (context.id.clone(), context.timeout);
    let report = async |why: Interrupt, when: &str| {
        let error = match why {
            Interrupt::Cancelled => format!("cancelled{when}"),
            Interrupt::TimedOut => format!("timed out after {timeout:?}{when}"),
            Interrupt::AgentStopped => format!("the agent stopped{when}"),
        };
        record(&shared, &id, Err(error.into()), why == Interrupt::Cancelled).await;
    };
    let mut interrupted =
        pin!(interrupted.map(|why| why.unwrap_or(Interrupt::AgentStopped)).fuse());
    let mut expiry = pin!(sleep(timeout).map(|()| Interrupt::TimedOut));

    let turn = tokio::select! {
        biased;
        why = &mut interrupted => Err(why),
        why = &mut expiry => Err(why),
        turn = shared.commands.turns.acquire() => Ok(turn),
    };
    let _turn = match turn {
        Ok(turn) => turn,
        Err(why) => return report(why, " before it started").await,
    };

    let work = async { (handler.call)(args, context).await };
    let mut work = Box::pin(AssertUnwindSafe(work).catch_unwind());
    let why = loop {
        let why = tokio::select! {
            biased;
            answer = &mut work => {
                let answer = answer.unwrap_or_else(|panic| Err(CommandError::panic(panic)));
                return record(&shared, &id, answer, false).await;
            }
            why = &mut interrupted => why,
            why = &mut expiry => why,
        };
        // "Cancelled" would be untrue of a thread that goes on.
        if handler.stoppable || why != Interrupt::Cancelled {
            break why;
        }
    };
    if handler.stoppable {
        // Before the report, which says that the work has ended. Its destructors may panic too.
        let _ = catch_unwind(AssertUnwindSafe(|| drop(work)));
        report(why, "").await;
    } else {
        report(why, "; its handler cannot be stopped and may still finish").await;
        let _ = work.await;
    }
}

pub(super) async fn record(shared: &Shared, id: &str, answer: Answer, cancelled: bool) {
    let (data, error) = match answer {
        Ok(data) => (data, None),
        Err(error) => (error.data.unwrap_or_else(|| payload::NIL.into()), Some(error.message)),
    };
    let outcome = Outcome { id: id.to_owned(), data, error, cancelled };
    let outcome = Arc::new(outcome).fitted(shared.max_payload());
    let mut file = shared.commands.ledger().files.as_mut().map(ResultFiles::next_path);
    if let Some(path) = file {
        let saved = ResultFiles::save(path, &outcome).await;
        file =
            saved.inspect_err(|error| tracing::warn!("a result is in memory only: {error}")).ok();
    }
    shared.commands.ledger().answer(outcome, file);
    shared.sendable.notify_one();
    shared.progress.notify_waiters();
}
