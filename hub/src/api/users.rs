//! Accounts: `/v1/setup`, `/v1/signup`, `/v1/password-resets` and `/v1/users`

use std::sync::Arc;

use axum::{Json, extract::State, http::StatusCode};
use utoipa_axum::routes;

use super::{
    admission::Stranger,
    app::{App, Routes},
    body::Body,
    caller::{Caller, HubWide},
    extract::{Paging, Target},
};
use crate::{
    base::{Page, Result, Window},
    model::{User, scope::HubManage},
    operators::{
        links::IssuedLink,
        resets::{Reset, ResetRequest},
        setup::{FirstOwner, SetupState, SignUp},
        users::UserChange,
    },
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(show_setup, set_up))
        .routes(routes!(create_setup_link))
        .routes(routes!(sign_up))
        .routes(routes!(request_reset))
        .routes(routes!(complete_reset))
        .routes(routes!(create_reset_link))
        .routes(routes!(list_users))
        .routes(routes!(update_user, delete_user))
}

/// Show how people get an account here
#[utoipa::path(get, path = "/v1/setup", security(()), responses((status = 200, body = SetupState)))]
async fn show_setup(State(app): State<Arc<App>>, _: Stranger) -> Result<Json<SetupState>> {
    app.operators.setup.state().await.map(Json)
}

/// Create the hub's first owner
#[utoipa::path(
    post,
    path = "/v1/setup",
    security(()),
    request_body = FirstOwner,
    responses((status = 201, body = User))
)]
async fn set_up(
    State(app): State<Arc<App>>,
    stranger: Stranger,
    Body(owner): Body<FirstOwner>,
) -> Result<(StatusCode, Json<User>)> {
    Ok((StatusCode::CREATED, Json(app.operators.setup.complete(owner, stranger.address()).await?)))
}

/// Get a link that creates the first owner
#[utoipa::path(post, path = "/v1/setup-link", responses((status = 201, body = IssuedLink)))]
async fn create_setup_link(
    State(app): State<Arc<App>>,
    caller: HubWide<HubManage>,
) -> Result<(StatusCode, Json<IssuedLink>)> {
    Ok((StatusCode::CREATED, Json(app.operators.setup.link(&caller.principal).await?)))
}

/// Sign up, with a project of one's own
#[utoipa::path(
    post,
    path = "/v1/signup",
    security(()),
    request_body = SignUp,
    responses((status = 201, body = User))
)]
async fn sign_up(
    State(app): State<Arc<App>>,
    stranger: Stranger,
    Body(new): Body<SignUp>,
) -> Result<(StatusCode, Json<User>)> {
    Ok((StatusCode::CREATED, Json(app.operators.setup.sign_up(new, stranger.address()).await?)))
}

/// Ask for a reset link by mail
#[utoipa::path(
    post,
    path = "/v1/password-resets",
    security(()),
    request_body = ResetRequest,
    responses((status = 202, description = "The same whether or not the account exists"))
)]
async fn request_reset(
    State(app): State<Arc<App>>,
    stranger: Stranger,
    Body(request): Body<ResetRequest>,
) -> Result<StatusCode> {
    app.operators.resets.request(request, stranger.address()).await.map(|()| StatusCode::ACCEPTED)
}

/// Set a new password with a reset link's token
#[utoipa::path(
    post,
    path = "/v1/password-resets/complete",
    security(()),
    request_body = Reset,
    responses((status = 204, description = "Set; the account's sessions have ended"))
)]
async fn complete_reset(
    State(app): State<Arc<App>>,
    stranger: Stranger,
    Body(reset): Body<Reset>,
) -> Result<StatusCode> {
    app.operators.resets.complete(reset, stranger.address()).await.map(|()| StatusCode::NO_CONTENT)
}

/// Get a reset link to pass on
///
/// The caller must be an owner wherever that person has a role.
#[utoipa::path(
    post,
    path = "/v1/users/{user}/reset-link",
    responses((status = 201, body = IssuedLink))
)]
async fn create_reset_link(
    State(app): State<Arc<App>>,
    caller: Caller,
    Target(user): Target,
) -> Result<(StatusCode, Json<IssuedLink>)> {
    Ok((StatusCode::CREATED, Json(app.operators.resets.link(&caller.principal, &user).await?)))
}

/// List everybody
#[utoipa::path(
    get,
    path = "/v1/users",
    params(Paging),
    responses((status = 200, body = Page<User>))
)]
async fn list_users(
    State(app): State<Arc<App>>,
    _: HubWide<HubManage>,
    window: Window,
) -> Result<Json<Page<User>>> {
    app.operators.users.list(window).await.map(Json)
}

/// Make somebody a hub owner, or no longer one
#[utoipa::path(
    patch,
    path = "/v1/users/{user}",
    request_body = UserChange,
    responses((status = 200, body = User))
)]
async fn update_user(
    State(app): State<Arc<App>>,
    caller: HubWide<HubManage>,
    Target(user): Target,
    Body(change): Body<UserChange>,
) -> Result<Json<User>> {
    app.operators.users.update(&caller.principal, &user, change).await.map(Json)
}

/// Delete an account
#[utoipa::path(
    delete,
    path = "/v1/users/{user}",
    responses((status = 204, description = "Deleted"))
)]
async fn delete_user(
    State(app): State<Arc<App>>,
    caller: HubWide<HubManage>,
    Target(user): Target,
) -> Result<StatusCode> {
    app.operators.users.remove(&caller.principal, &user).await.map(|()| StatusCode::NO_CONTENT)
}
