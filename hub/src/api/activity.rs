//! `P/activity`

use std::sync::Arc;

use axum::{Json, extract::State};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    caller::Allowed,
    extract::Params,
};
use crate::{
    base::Result,
    fleet::activity::{Series, Span},
    model::scope::AgentsRead,
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(show_activity))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Period {
    /// The last hour by the minute (the default), or the last day by the quarter of an hour.
    #[param(inline)]
    span: Option<Span>,
}

/// Show agents online, events and refusals over time
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/activity",
    params(Period),
    responses((status = 200, body = Series))
)]
async fn show_activity(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsRead>,
    Params(Period { span }): Params<Period>,
) -> Result<Json<Series>> {
    caller.actor.reach.require_all_agents()?;
    app.fleet.activity.series(caller.project.key, span.unwrap_or_default()).await.map(Json)
}
