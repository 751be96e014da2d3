//! One command's task, from waiting for its turn to recording a result that is true.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    pin::pin,
    sync::Arc,
};

use futures_util::FutureExt;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore, oneshot},
    time::sleep,
};

use super::handler::{Answer, CommandError, Context, Handler};
use crate::{
    ledger::{Interrupt, Ledger},
    outcome::{Outcome, Report},
    payload,
};

/// `turn` is the command's own, or else where to wait for one. A turn is given up before the result
/// is recorded, since the hub answers a result with the next command.
pub(super) async fn run(
    ledger: Arc<Ledger>,
    turn: Result<OwnedSemaphorePermit, Arc<Semaphore>>,
    handler: Handler,
    args: Vec<u8>,
    context: Context,
    interrupted: oneshot::Receiver<Interrupt>,
) {
    let (transcript, stop) = (context.transcript.clone(), context.stop.clone());
    let (id, timeout) = (&*transcript.id, context.timeout);
    let end = |answer, cancelled| {
        let (output, progress) = transcript.end();
        Outcome { output, progress, ..outcome(id, answer, cancelled) }
    };
    let finish = async |answer| ledger.record(end(answer, false), Report::Result).await;
    let report = async |why: Interrupt, when: &str, data: Option<Vec<u8>>| {
        let message = match why {
            Interrupt::Cancelled => format!("cancelled{when}"),
            Interrupt::TimedOut => format!("timed out after {timeout:?}{when}"),
            Interrupt::AgentStopped => format!("the agent stopped{when}"),
        };
        let outcome = end(Err(CommandError { message, data }), why == Interrupt::Cancelled);
        let report = if why == Interrupt::AgentStopped { Report::Stopped } else { Report::Result };
        ledger.record(outcome, report).await;
    };
    let mut interrupted =
        pin!(interrupted.map(|why| why.unwrap_or(Interrupt::AgentStopped)).fuse());

    let turn = match turn {
        Ok(turn) => Ok(Some(turn)),
        Err(turns) => tokio::select! {
            biased;
            why = &mut interrupted => Err(why),
            () = sleep(timeout) => Err(Interrupt::TimedOut),
            turn = turns.acquire_owned() => Ok(turn.ok()),
        },
    };
    let turn = match turn {
        Ok(turn) => turn,
        Err(why) => return report(why, " before it started", None).await,
    };

    ledger.start(id);
    let mut expiry = pin!(sleep(timeout));
    let work = async {
        let _turn = turn;
        (handler.call)(args, context).await
    };
    let work = AssertUnwindSafe(work).catch_unwind();
    let mut work = Box::pin(work.map(|it| it.unwrap_or_else(|it| Err(CommandError::panic(it)))));
    let why = loop {
        let why = tokio::select! {
            biased;
            answer = &mut work => return finish(answer).await,
            why = &mut interrupted => why,
            () = &mut expiry => Interrupt::TimedOut,
        };
        // "Cancelled" would be untrue of a thread that goes on.
        if handler.stoppable || why != Interrupt::Cancelled {
            break why;
        }
    };
    if !handler.stoppable {
        report(why, "; its handler cannot be stopped and may still finish", None).await;
        let _ = work.await;
        return ledger.wake_connection();
    }
    let mut data = None;
    if let Some(grace) = stop.grace.get() {
        stop.tell();
        match tokio::time::timeout(*grace, &mut work).await {
            Ok(Ok(data)) => return finish(Ok(data)).await,
            Ok(Err(error)) => data = error.data,
            Err(_) => {}
        }
    }
    // Before the report, which says that the work has ended. Its destructors may panic too.
    let _ = catch_unwind(AssertUnwindSafe(|| drop(work)));
    report(why, "", data).await;
}

pub(super) fn outcome(id: &str, answer: Answer, cancelled: bool) -> Outcome {
    let (data, error) = match answer {
        Ok(data) => (data, None),
        Err(error) => (error.data.unwrap_or_else(|| payload::NIL.into()), Some(error.message)),
    };
    Outcome::new(id, data, error, cancelled)
}
