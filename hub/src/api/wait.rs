//! Requests that stay open: `?wait=` and event streams.

use std::{sync::Arc, time::Duration};

use axum::{extract::FromRequestParts, http::request::Parts};
use serde::Deserialize;

use super::{admission, app::App, caller::Allowed, extract::Params};
use crate::base::{
    Error, ErrorCode, Result,
    queues::{Party, Place},
};

const MAX_SECONDS: f64 = 300.0;

#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct WaitParams {
    /// How many seconds to wait for there to be something to say.
    #[param(minimum = 0, maximum = 300)]
    wait: Option<f64>,
}

impl WaitParams {
    pub(super) fn time(&self) -> Result<Option<Duration>> {
        match self.wait {
            Some(seconds) if !(0.0..=MAX_SECONDS).contains(&seconds) => {
                Err(Error::invalid(format!("`wait` takes 0 to {MAX_SECONDS} seconds.")))
            }
            seconds => Ok(seconds.map(|seconds| Duration::from_secs_f64(seconds.abs()))),
        }
    }
}

/// How long the request may wait, with its place among those that do. Without room for it the time
/// is zero: a change is made all the same, and a read is answered if there is something to say.
pub(super) struct Wait {
    pub(super) time: Duration,
    place: Result<Option<Place>>,
}

impl Wait {
    pub(super) fn up_to(time: Duration, app: &App, party: &Party) -> Self {
        let place = (!time.is_zero()).then(|| take_place(app, party)).transpose();
        Self { time: if place.is_ok() { time } else { Duration::ZERO }, place }
    }

    /// For a read that found nothing new. If it was denied its wait, an empty answer would have
    /// its caller ask again at once.
    pub(super) fn check_was_granted(self) -> Result<()> {
        self.place.map(drop)
    }

    /// Ends a read. What it has found may have been stored after the caller lost the right to it.
    pub(super) async fn finish<S>(
        self,
        app: &App,
        caller: &Allowed<S>,
        has_news: bool,
    ) -> Result<()> {
        match has_news {
            false => self.check_was_granted(),
            true if self.time.is_zero() => Ok(()),
            true => caller.confirm(app).await,
        }
    }
}

impl FromRequestParts<Arc<App>> for Wait {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let Params(params) = Params::<WaitParams>::from_request_parts(parts, app).await?;
        let party = admission::party(&parts.extensions);
        Ok(Self::up_to(params.time()?.unwrap_or_default(), app, &party))
    }
}

pub(super) fn take_place(app: &App, party: &Party) -> Result<Place> {
    let place = app.rooms.waiting.take_for(party, 1);
    place.map_err(|full| Error::new(ErrorCode::RateLimited, full.detail()))
}

/// Does `work`, unless the caller loses the right to it first.
pub(super) async fn while_allowed<S, T>(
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
