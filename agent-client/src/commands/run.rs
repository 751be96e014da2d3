//! One command's task, from waiting for its turn to recording a result that is true.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    pin::pin,
    sync::Arc,
};

use futures_util::FutureExt;
use tokio::{
    sync::{Semaphore, oneshot},
    time::sleep,
};

use super::handler::{Answer, CommandError, Context, Handler};
use crate::{
    ledger::{Interrupt, Ledger},
    outcome::Outcome,
    payload,
};

pub(super) async fn run(
    ledger: Arc<Ledger>,
    turns: Arc<Semaphore>,
    handler: Handler,
    args: Vec<u8>,
    context: Context,
    interrupted: oneshot::Receiver<Interrupt>,
) {
    let (id, timeout, stop) = (context.id.clone(), context.timeout, context.stop.clone());
    let report = async |why: Interrupt, when: &str, data: Option<Vec<u8>>| {
        let message = match why {
            Interrupt::Cancelled => format!("cancelled{when}"),
            Interrupt::TimedOut => format!("timed out after {timeout:?}{when}"),
            Interrupt::AgentStopped => format!("the agent stopped{when}"),
        };
        let error = CommandError { message, data };
        ledger.record(outcome(&id, Err(error), why == Interrupt::Cancelled)).await;
    };
    let mut interrupted =
        pin!(interrupted.map(|why| why.unwrap_or(Interrupt::AgentStopped)).fuse());
    let mut expiry = pin!(sleep(timeout).map(|()| Interrupt::TimedOut));

    let turn = tokio::select! {
        biased;
        why = &mut interrupted => Err(why),
        why = &mut expiry => Err(why),
        turn = turns.acquire() => Ok(turn),
    };
    let _turn = match turn {
        Ok(turn) => turn,
        Err(why) => return report(why, " before it started", None).await,
    };

    let work = async { (handler.call)(args, context).await };
    let mut work = Box::pin(AssertUnwindSafe(work).catch_unwind());
    let why = loop {
        let why = tokio::select! {
            biased;
            answer = &mut work => {
                let answer = answer.unwrap_or_else(|panic| Err(CommandError::panic(panic)));
                return ledger.record(outcome(&id, answer, false)).await;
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
        let mut data = None;
        if let Some(grace) = stop.grace.get() {
            stop.tell();
            match tokio::time::timeout(*grace, &mut work).await {
                Ok(Ok(Ok(data))) => return ledger.record(outcome(&id, Ok(data), false)).await,
                Ok(Ok(Err(error))) => data = error.data,
                Ok(Err(_)) | Err(_) => {}
            }
        }
        // Before the report, which says that the work has ended. Its destructors may panic too.
        let _ = catch_unwind(AssertUnwindSafe(|| drop(work)));
        report(why, "", data).await;
    } else {
        report(why, "; its handler cannot be stopped and may still finish", None).await;
        let _ = work.await;
    }
}

pub(super) fn outcome(id: &str, answer: Answer, cancelled: bool) -> Outcome {
    let (data, error) = match answer {
        Ok(data) => (data, None),
        Err(error) => (error.data.unwrap_or_else(|| payload::NIL.into()), Some(error.message)),
    };
    Outcome { id: id.to_owned(), data, error, cancelled }
}
