//! Requests that stay open: `?wait=` and event streams.

use std::{sync::Arc, time::Duration};

use axum::{extract::FromRequestParts, http::request::Parts};
use serde::Deserialize;

use super::{admission, app::App, caller::Allowed, extract::Params};
use crate::{
    base::{
        Error, ErrorCode, Result,
        queues::{Party, Place},
    },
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

/// How long the request may wait, with its place among those that do. Without room for it the time
/// is zero: a change is made all the same, and a read is answered if there is something to say.
pub(super) struct Wait {
    pub(super) time: Duration,
    place: Result<Option<Place>>,
}

impl Wait {
    /// For a read that found nothing new. If it was denied its wait, an empty answer would have
    /// its caller ask again at once.
    pub(super) fn check_was_granted(self) -> Result<()> {
        self.place.map(drop)
    }
}

impl FromRequestParts<Arc<App>> for Wait {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let Params(WaitParams { wait }) = Params::from_request_parts(parts, app).await?;
        let seconds = wait.unwrap_or(0.0);
        if !(0.0..=MAX_SECONDS).contains(&seconds) {
            return Err(Error::invalid(format!("`wait` takes 0 to {MAX_SECONDS} seconds.")));
        }
        let party = admission::party(&parts.extensions);
        let place = (seconds > 0.0).then(|| take_place(app, &party)).transpose();
        let seconds = if place.is_ok() { seconds.abs() } else { 0.0 };
        Ok(Self { time: Duration::from_secs_f64(seconds), place })
    }
}

pub(super) fn take_place(app: &App, party: &Party) -> Result<Place> {
    let place = app.rooms.waiting.take_for(party, 1);
    place.map_err(|full| Error::new(ErrorCode::RateLimited, full.detail()))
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
