//! Accounts: `/v1/setup`, `/v1/signup`, `/v1/password-resets` and `/v1/users`

use axum::{Json, extract::State, http::StatusCode};
use utoipa_axum::routes;

use super::{
    Routes,
    body::Body,
    caller::{Caller, HubWide},
    extract::{Client, Paging, Target},
};
use crate::{
    base::{Page, Result, Window},
    hub::Hub,
    model::{User, scope::HubManage},
    operators::{
        links::IssuedLink,
        resets::{self, Reset, ResetRequest},
        setup::{self, FirstOwner, SetupState, SignUp},
        users::{self, UserChange},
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
async fn show_setup(State(hub): State<Hub>) -> Result<Json<SetupState>> {
    setup::state(&hub).await.map(Json)
}

/// Create the hub's first owner
#[utoipa::path(post, path = "/v1/setup", security(()), request_body = FirstOwner, responses((status = 201, body = User)))]
async fn set_up(
    State(hub): State<Hub>,
    client: Client,
    Body(owner): Body<FirstOwner>,
) -> Result<(StatusCode, Json<User>)> {
    Ok((StatusCode::CREATED, Json(setup::complete(&hub, owner, client.address).await?)))
}

/// Get a link that creates the first owner
#[utoipa::path(post, path = "/v1/setup-link", responses((status = 201, body = IssuedLink)))]
async fn create_setup_link(
    State(hub): State<Hub>,
    caller: HubWide<HubManage>,
) -> Result<(StatusCode, Json<IssuedLink>)> {
    Ok((StatusCode::CREATED, Json(setup::link(&hub, &caller.principal).await?)))
}

/// Sign up, with a project of one's own
#[utoipa::path(post, path = "/v1/signup", security(()), request_body = SignUp, responses((status = 201, body = User)))]
async fn sign_up(
    State(hub): State<Hub>,
    client: Client,
    Body(new): Body<SignUp>,
) -> Result<(StatusCode, Json<User>)> {
    Ok((StatusCode::CREATED, Json(setup::sign_up(&hub, new, client.address).await?)))
}

/// Ask for a reset link by mail
#[utoipa::path(post, path = "/v1/password-resets", security(()), request_body = ResetRequest, responses((status = 202, description = "The same whether or not the account exists")))]
async fn request_reset(
    State(hub): State<Hub>,
    client: Client,
    Body(request): Body<ResetRequest>,
) -> Result<StatusCode> {
    resets::request(&hub, request, client.address).await.map(|()| StatusCode::ACCEPTED)
}

/// Set a new password with a reset link's token
#[utoipa::path(post, path = "/v1/password-resets/complete", security(()), request_body = Reset, responses((status = 204, description = "Set; the account's sessions have ended")))]
async fn complete_reset(
    State(hub): State<Hub>,
    client: Client,
    Body(reset): Body<Reset>,
) -> Result<StatusCode> {
    resets::complete(&hub, reset, client.address).await.map(|()| StatusCode::NO_CONTENT)
}

/// Get a reset link to pass on
///
/// The caller must be an owner wherever that person has a role.
#[utoipa::path(post, path = "/v1/users/{user}/reset-link", responses((status = 201, body = IssuedLink)))]
async fn create_reset_link(
    State(hub): State<Hub>,
    caller: Caller,
    Target(user): Target,
) -> Result<(StatusCode, Json<IssuedLink>)> {
    Ok((StatusCode::CREATED, Json(resets::link(&hub, &caller.principal, &user).await?)))
}

/// List everybody
#[utoipa::path(get, path = "/v1/users", params(Paging), responses((status = 200, body = Page<User>)))]
async fn list_users(
    State(hub): State<Hub>,
    _: HubWide<HubManage>,
    window: Window,
) -> Result<Json<Page<User>>> {
    users::list(&hub, window).await.map(Json)
}

/// Make somebody a hub owner, or no longer one
#[utoipa::path(patch, path = "/v1/users/{user}", request_body = UserChange, responses((status = 200, body = User)))]
async fn update_user(
    State(hub): State<Hub>,
    caller: HubWide<HubManage>,
    Target(user): Target,
    Body(change): Body<UserChange>,
) -> Result<Json<User>> {
    users::update(&hub, &caller.principal, &user, change).await.map(Json)
}

/// Delete an account
#[utoipa::path(delete, path = "/v1/users/{user}", responses((status = 204, description = "Deleted")))]
async fn delete_user(
    State(hub): State<Hub>,
    caller: HubWide<HubManage>,
    Target(user): Target,
) -> Result<StatusCode> {
    users::remove(&hub, &caller.principal, &user).await.map(|()| StatusCode::NO_CONTENT)
}
