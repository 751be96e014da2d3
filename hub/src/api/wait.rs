//! Requests that stay open: `?wait=` and event streams.

use std::{sync::Arc, time::Duration};

use axum::{extract::FromRequestParts, http::request::Parts};
use serde::Deserialize;
use tokio::sync::OwnedSemaphorePermit;

use super::{app::App, caller::Allowed, extract::Params};
use crate::{
    base::{Error, ErrorCode, Result},
    model::scope::Needs,
};

const MAX_SECONDS: f64 = 300.0;

#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct WaitParams {
    /// How many seconds to wait for there to be something to say.
    #[param(minimum = 0, maximum = 300)]
    wait: Option<f64>,
}

/// How long the request may wait, with its place among those that do.
pub(super) struct Wait {
    pub(super) time: Duration,
    _place: Option<OwnedSemaphorePermit>,
}

impl FromRequestParts<Arc<App>> for Wait {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let Params(WaitParams { wait }) = Params::from_request_parts(parts, app).await?;
        let seconds = wait.unwrap_or(0.0);
        if !(0.0..=MAX_SECONDS).contains(&seconds) {
            return Err(Error::invalid(format!("`wait` takes 0 to {MAX_SECONDS} seconds.")));
        }
        let place = (seconds > 0.0).then(|| take_place(app)).transpose()?;
        Ok(Self { time: Duration::from_secs_f64(seconds.abs()), _place: place })
    }
}

pub(super) fn take_place(app: &App) -> Result<OwnedSemaphorePermit> {
    app.waiting_room.clone().try_acquire_owned().map_err(|_| {
        let detail = "This node has as many waiting requests and open streams as it takes.";
        Error::new(ErrorCode::RateLimited, detail)
    })
}

/// Does `work`, unless the caller loses the right to it first.
pub(super) async fn while_allowed<S: Needs, T>(
    app: &Arc<App>,
    caller: &Allowed<S>,
    work: impl Future<Output = Result<T>>,
) -> Result<T> {
    tokio::select! {
        biased;
        outcome = work => outcome,
        refusal = caller.withdrawn(app) => Err(refusal),
    }
}
