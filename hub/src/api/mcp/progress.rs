//! Passing a command's progress on to a client that has asked for it.

use std::{convert::Infallible, time::Duration};

use rmcp::{
    Peer, RoleServer,
    model::{ProgressNotificationParam, ProgressToken},
    service::RequestContext,
};
use serde_json::Value;

use super::untrusted;
use crate::{
    api::{app::App, caller::Allowed},
    base::{Result, text::clip},
    model::Progress,
};

const MAX_MESSAGE_BYTES: usize = 256;
/// The protocol wants a higher number each time, even if only the message has changed.
const NUDGE: f64 = 0.001;
/// How soon to look again after the store could not say.
const RETRY: Duration = Duration::from_secs(1);

pub(super) struct Listener {
    peer: Peer<RoleServer>,
    token: ProgressToken,
}

impl Listener {
    pub(super) fn of(context: &RequestContext<RoleServer>) -> Option<Self> {
        Some(Self { token: context.meta.get_progress_token()?, peer: context.peer.clone() })
    }

    /// The first message names the command, for a client whose stream breaks before the answer.
    pub(super) async fn follow<S>(&self, app: &App, caller: &Allowed<S>, id: &str) -> Infallible {
        self.notify(0.0, None, format!("Waiting for the command {id}.")).await;
        let (mut known, mut number) = (None, 0.0_f64);
        loop {
            let Ok(progress) = next(app, caller, id, known.as_ref()).await else {
                tokio::time::sleep(RETRY).await;
                continue;
            };
            let done = progress.done.unwrap_or(0) as f64;
            number = if done > number { done } else { (number + NUDGE).max(number.next_up()) };
            let total = progress.total.map(|total| number.max(total as f64));
            self.notify(number, total, message(id, &progress)).await;
            known = Some(progress);
        }
    }

    async fn notify(&self, number: f64, total: Option<f64>, message: String) {
        let mut notice = ProgressNotificationParam::new(self.token.clone(), number);
        (notice.total, notice.message) = (total, Some(message));
        // It fails once the client has gone, which ends the call too.
        let _ = self.peer.notify_progress(notice).await;
    }
}

async fn next<S>(
    app: &App,
    caller: &Allowed<S>,
    id: &str,
    known: Option<&Progress>,
) -> Result<Progress> {
    let next = app.fleet.commands.next_progress(&caller.actor, caller.project.key, id, known);
    let progress = next.await?;
    caller.confirm(app).await.map(|()| progress)
}

fn message(id: &str, progress: &Progress) -> String {
    let Some(words) = &progress.message else { return format!("The command {id} is running.") };
    let words = untrusted::visible(&Value::from(clip(words, MAX_MESSAGE_BYTES)));
    format!("The agent says of {id} (untrusted): {words}")
}
