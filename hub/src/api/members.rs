//! A project's members and invitations.

use std::sync::Arc;

use axum::{Json, extract::State, http::StatusCode};
use utoipa_axum::routes;

use super::{
    admission::Stranger,
    app::{App, Routes},
    body::Body,
    caller::Allowed,
    extract::{Paging, Target},
};
use crate::{
    base::{Page, Result, Window},
    model::{Member, User, scope::MembersManage},
    operators::{
        invitations::{
            Acceptance, Invitation, InvitationPreview, InvitationToken, IssuedInvitation,
            NewInvitation,
        },
        members::MemberChange,
    },
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_members))
        .routes(routes!(update_member, remove_member))
        .routes(routes!(create_invitation, list_invitations))
        .routes(routes!(withdraw_invitation))
        .routes(routes!(preview_invitation))
        .routes(routes!(accept_invitation))
}

/// List members
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/members",
    params(Paging),
    responses((status = 200, body = Page<Member>))
)]
async fn list_members(
    State(app): State<Arc<App>>,
    caller: Allowed<MembersManage>,
    window: Window,
) -> Result<Json<Page<Member>>> {
    app.operators.members.list(caller.project.key, window).await.map(Json)
}

/// Change a member's role
#[utoipa::path(
    patch,
    path = "/v1/projects/{slug}/members/{user}",
    request_body = MemberChange,
    responses((status = 200, body = Member))
)]
async fn update_member(
    State(app): State<Arc<App>>,
    caller: Allowed<MembersManage>,
    Target(user): Target,
    Body(change): Body<MemberChange>,
) -> Result<Json<Member>> {
    app.operators
        .members
        .update(&caller.principal, caller.project.key, &user, change)
        .await
        .map(Json)
}

/// Remove a member
#[utoipa::path(
    delete,
    path = "/v1/projects/{slug}/members/{user}",
    responses((status = 204, description = "Removed"))
)]
async fn remove_member(
    State(app): State<Arc<App>>,
    caller: Allowed<MembersManage>,
    Target(user): Target,
) -> Result<StatusCode> {
    app.operators.members.remove(&caller.principal, caller.project.key, &user).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Invite somebody
#[utoipa::path(
    post,
    path = "/v1/projects/{slug}/invitations",
    request_body = NewInvitation,
    responses((status = 201, body = IssuedInvitation))
)]
async fn create_invitation(
    State(app): State<Arc<App>>,
    caller: Allowed<MembersManage>,
    Body(new): Body<NewInvitation>,
) -> Result<(StatusCode, Json<IssuedInvitation>)> {
    let issued = app.operators.invitations.create(&caller.principal, &caller.project, new).await?;
    Ok((StatusCode::CREATED, Json(issued)))
}

/// List open invitations
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/invitations",
    params(Paging),
    responses((status = 200, body = Page<Invitation>))
)]
async fn list_invitations(
    State(app): State<Arc<App>>,
    caller: Allowed<MembersManage>,
    window: Window,
) -> Result<Json<Page<Invitation>>> {
    app.operators.invitations.list(caller.project.key, window).await.map(Json)
}

/// Withdraw an invitation
///
/// It is named by its id, or by the email address that it went to.
#[utoipa::path(
    delete,
    path = "/v1/projects/{slug}/invitations/{id}",
    responses((status = 204, description = "Withdrawn"))
)]
async fn withdraw_invitation(
    State(app): State<Arc<App>>,
    caller: Allowed<MembersManage>,
    Target(id): Target,
) -> Result<StatusCode> {
    app.operators.invitations.withdraw(&caller.principal, caller.project.key, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// See what an invitation offers
#[utoipa::path(
    post,
    path = "/v1/invitations/preview",
    security(()),
    request_body = InvitationToken,
    responses((status = 200, body = InvitationPreview))
)]
async fn preview_invitation(
    State(app): State<Arc<App>>,
    stranger: Stranger,
    Body(token): Body<InvitationToken>,
) -> Result<Json<InvitationPreview>> {
    app.operators.invitations.preview(token, stranger.address()).await.map(Json)
}

/// Accept an invitation
#[utoipa::path(
    post,
    path = "/v1/invitations/accept",
    security(()),
    request_body = Acceptance,
    responses((status = 200, body = User))
)]
async fn accept_invitation(
    State(app): State<Arc<App>>,
    stranger: Stranger,
    Body(acceptance): Body<Acceptance>,
) -> Result<Json<User>> {
    app.operators.invitations.accept(acceptance, stranger.address()).await.map(Json)
}
