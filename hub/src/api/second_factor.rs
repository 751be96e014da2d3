//! People's second factors, and the hub's rule that requires them.

use std::sync::Arc;

use axum::{Json, extract::State, http::StatusCode};
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    body::Body,
    caller::HubWide,
    extract::Target,
    sessions::Person,
};
use crate::{
    base::Result,
    model::{scope::HubManage, second_factor::totp::Provisioning},
    operators::second_factor::{
        FirstCode, Reauthentication, RecoveryCodes, SecondFactorState,
        requirement::{HubRules, HubRulesChange},
    },
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(show_second_factor, begin_second_factor))
        .routes(routes!(confirm_second_factor))
        .routes(routes!(renew_recovery_codes))
        .routes(routes!(disable_second_factor))
        .routes(routes!(remove_second_factor))
        .routes(routes!(show_hub_rules, update_hub_rules))
}

/// Show whether one has a second factor
#[utoipa::path(
    get,
    path = "/v1/me/second-factor",
    responses((status = 200, body = SecondFactorState))
)]
async fn show_second_factor(
    State(app): State<Arc<App>>,
    Person(caller): Person,
) -> Result<Json<SecondFactorState>> {
    app.operators.second_factors.state(&caller.principal).await.map(Json)
}

/// Get a new secret for an authenticator app
///
/// Nothing changes until it is confirmed with a code.
#[utoipa::path(
    post,
    path = "/v1/me/second-factor",
    request_body = Reauthentication,
    responses((status = 200, body = Provisioning))
)]
async fn begin_second_factor(
    State(app): State<Arc<App>>,
    Person(caller): Person,
    Body(given): Body<Reauthentication>,
) -> Result<Json<Provisioning>> {
    app.operators.second_factors.begin(&caller.principal, given).await.map(Json)
}

/// Turn the second factor on with the new secret's first code
///
/// The caller's other sessions end.
#[utoipa::path(
    post,
    path = "/v1/me/second-factor/confirm",
    request_body = FirstCode,
    responses((status = 200, body = RecoveryCodes))
)]
async fn confirm_second_factor(
    State(app): State<Arc<App>>,
    Person(caller): Person,
    Body(code): Body<FirstCode>,
) -> Result<Json<RecoveryCodes>> {
    app.operators.second_factors.confirm(&caller.principal, code).await.map(Json)
}

/// Replace one's recovery codes
#[utoipa::path(
    post,
    path = "/v1/me/second-factor/recovery-codes",
    request_body = Reauthentication,
    responses((status = 200, body = RecoveryCodes))
)]
async fn renew_recovery_codes(
    State(app): State<Arc<App>>,
    Person(caller): Person,
    Body(given): Body<Reauthentication>,
) -> Result<Json<RecoveryCodes>> {
    app.operators.second_factors.renew_recovery_codes(&caller.principal, given).await.map(Json)
}

/// Turn one's second factor off
#[utoipa::path(
    post,
    path = "/v1/me/second-factor/disable",
    request_body = Reauthentication,
    responses((status = 204, description = "It is off"))
)]
async fn disable_second_factor(
    State(app): State<Arc<App>>,
    Person(caller): Person,
    Body(given): Body<Reauthentication>,
) -> Result<StatusCode> {
    app.operators.second_factors.disable(&caller.principal, given).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Remove the second factor of somebody who has lost it
#[utoipa::path(
    delete,
    path = "/v1/users/{user}/second-factor",
    responses((status = 204, description = "Removed; the account's sessions have ended"))
)]
async fn remove_second_factor(
    State(app): State<Arc<App>>,
    caller: HubWide<HubManage>,
    Target(user): Target,
) -> Result<StatusCode> {
    app.operators.second_factors.remove(&caller.principal, &user).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Show whether the hub requires a second factor
#[utoipa::path(get, path = "/v1/hub", responses((status = 200, body = HubRules)))]
async fn show_hub_rules(
    State(app): State<Arc<App>>,
    _: HubWide<HubManage>,
) -> Result<Json<HubRules>> {
    app.operators.rules.show().await.map(Json)
}

/// Require a second factor of everybody, or no longer
#[utoipa::path(
    patch,
    path = "/v1/hub",
    request_body = HubRulesChange,
    responses((status = 200, body = HubRules))
)]
async fn update_hub_rules(
    State(app): State<Arc<App>>,
    caller: HubWide<HubManage>,
    Body(change): Body<HubRulesChange>,
) -> Result<Json<HubRules>> {
    app.operators.rules.update(&caller.principal, change).await.map(Json)
}
