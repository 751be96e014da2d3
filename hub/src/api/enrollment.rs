//! `P/enrollment-tokens` and `/v1/enroll`

use std::sync::Arc;

use axum::{
    Json,
    extract::{FromRequestParts, State},
    http::{StatusCode, request::Parts},
};
use serde::Deserialize;
use utoipa_axum::routes;

use super::{
    admission::admit,
    app::{App, Routes},
    body::Body,
    caller::Allowed,
    extract::{Client, Paging, Target, bearer, unauthenticated},
    idempotency::IdempotencyKey,
};
use crate::{
    base::{
        Error, Page, Result, Window,
        queues::{Party, Place},
    },
    fleet::{
        agents::MintedAgent,
        enrolling::Enroller,
        enrollment::{MintedEnrollmentToken, NewEnrollmentToken},
    },
    model::{
        EnrollmentToken,
        scope::{AgentsRead, AgentsWrite},
    },
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create_enrollment_token, list_enrollment_tokens))
        .routes(routes!(revoke_enrollment_token))
        .routes(routes!(enroll))
}

/// Mint an enrolment token
#[utoipa::path(
    post,
    path = "/v1/projects/{slug}/enrollment-tokens",
    request_body = NewEnrollmentToken,
    responses((status = 201, body = MintedEnrollmentToken))
)]
async fn create_enrollment_token(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsWrite>,
    Body(new): Body<NewEnrollmentToken>,
) -> Result<(StatusCode, Json<MintedEnrollmentToken>)> {
    let minted = app.fleet.enrollments.mint(&caller.actor, caller.project.key, new).await?;
    Ok((StatusCode::CREATED, Json(minted)))
}

/// List enrolment tokens, oldest first
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/enrollment-tokens",
    params(Paging),
    responses((status = 200, body = Page<EnrollmentToken>))
)]
async fn list_enrollment_tokens(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsRead>,
    window: Window,
) -> Result<Json<Page<EnrollmentToken>>> {
    app.fleet.enrollments.list(&caller.actor, caller.project.key, window).await.map(Json)
}

/// Revoke an enrolment token
///
/// It is named by its id, prefix or name. The agents that it enrolled stay.
#[utoipa::path(
    delete,
    path = "/v1/projects/{slug}/enrollment-tokens/{id}",
    responses((status = 204, description = "It is revoked."))
)]
async fn revoke_enrollment_token(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsWrite>,
    Target(id): Target,
) -> Result<StatusCode> {
    app.fleet.enrollments.revoke(&caller.actor, caller.project.key, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
struct Enrollment {
    #[schema(min_length = 1, max_length = 64)]
    name: String,
}

/// A machine with an enrolment token, and its place among the requests.
struct Machine(Enroller, Place);

impl FromRequestParts<Arc<App>> for Machine {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let token = bearer(&parts.headers).ok_or_else(unauthenticated)?;
        let address = Client::of(parts, app).address;
        let enroller = app.fleet.enrollments.authenticate(token, address).await?;
        // One group, since a project can make any number of tokens.
        let party = Party { id: enroller.actor.id.as_str().into(), group: Some("machines".into()) };
        admit(parts, app, party).map(|place| Self(enroller, place))
    }
}

/// Enrol an agent
///
/// It takes an enrolment token. With an `Idempotency-Key`, a repeat gets the same credential and
/// takes no further use, until the agent has connected.
#[utoipa::path(
    post,
    path = "/v1/enroll",
    security(("enrollment_token" = [])),
    params(IdempotencyKey),
    request_body = Enrollment,
    responses((status = 201, body = MintedAgent))
)]
async fn enroll(
    State(app): State<Arc<App>>,
    Machine(enroller, _place): Machine,
    idempotency: IdempotencyKey,
    Body(Enrollment { name }): Body<Enrollment>,
) -> Result<(StatusCode, Json<MintedAgent>)> {
    let minted = app.fleet.enrollments.enroll(enroller, name, idempotency.key.as_deref()).await?;
    Ok((StatusCode::CREATED, Json(minted)))
}
