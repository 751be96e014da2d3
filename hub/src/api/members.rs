//! A project's members and invitations.

use axum::{Json, extract::State, http::StatusCode};
use utoipa_axum::routes;

use super::{
    Routes,
    body::Body,
    caller::Allowed,
    extract::{Client, Paging, Target},
};
use crate::{
    base::{Page, Result, Window},
    hub::Hub,
    model::{Member, User, scope::MembersManage},
    operators::{
        invitations::{
            self, Acceptance, Invitation, InvitationPreview, InvitationToken, IssuedInvitation,
            NewInvitation,
        },
        members::{self, MemberChange},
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
#[utoipa::path(get, path = "/v1/projects/{slug}/members", params(Paging), responses((status = 200, body = Page<Member>)))]
async fn list_members(
    State(hub): State<Hub>,
    caller: Allowed<MembersManage>,
    window: Window,
) -> Result<Json<Page<Member>>> {
    members::list(&hub, caller.project.key, window).await.map(Json)
}

/// Change a member's role
#[utoipa::path(patch, path = "/v1/projects/{slug}/members/{user}", request_body = MemberChange, responses((status = 200, body = Member)))]
async fn update_member(
    State(hub): State<Hub>,
    caller: Allowed<MembersManage>,
    Target(user): Target,
    Body(change): Body<MemberChange>,
) -> Result<Json<Member>> {
    members::update(&hub, &caller.principal, caller.project.key, &user, change).await.map(Json)
}

/// Remove a member
#[utoipa::path(delete, path = "/v1/projects/{slug}/members/{user}", responses((status = 204, description = "Removed")))]
async fn remove_member(
    State(hub): State<Hub>,
    caller: Allowed<MembersManage>,
    Target(user): Target,
) -> Result<StatusCode> {
    members::remove(&hub, &caller.principal, caller.project.key, &user).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Invite somebody
#[utoipa::path(post, path = "/v1/projects/{slug}/invitations", request_body = NewInvitation, responses((status = 201, body = IssuedInvitation)))]
async fn create_invitation(
    State(hub): State<Hub>,
    caller: Allowed<MembersManage>,
    Body(new): Body<NewInvitation>,
) -> Result<(StatusCode, Json<IssuedInvitation>)> {
    let issued = invitations::create(&hub, &caller.principal, &caller.project, new).await?;
    Ok((StatusCode::CREATED, Json(issued)))
}

/// List open invitations
#[utoipa::path(get, path = "/v1/projects/{slug}/invitations", params(Paging), responses((status = 200, body = Page<Invitation>)))]
async fn list_invitations(
    State(hub): State<Hub>,
    caller: Allowed<MembersManage>,
    window: Window,
) -> Result<Json<Page<Invitation>>> {
    invitations::list(&hub, caller.project.key, window).await.map(Json)
}

/// Withdraw an invitation
#[utoipa::path(delete, path = "/v1/projects/{slug}/invitations/{id}", responses((status = 204, description = "Withdrawn")))]
async fn withdraw_invitation(
    State(hub): State<Hub>,
    caller: Allowed<MembersManage>,
    Target(id): Target,
) -> Result<StatusCode> {
    invitations::withdraw(&hub, &caller.principal, caller.project.key, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// See what an invitation offers
#[utoipa::path(post, path = "/v1/invitations/preview", security(()), request_body = InvitationToken, responses((status = 200, body = InvitationPreview)))]
async fn preview_invitation(
    State(hub): State<Hub>,
    client: Client,
    Body(token): Body<InvitationToken>,
) -> Result<Json<InvitationPreview>> {
    invitations::preview(&hub, token, client.address).await.map(Json)
}

/// Accept an invitation
#[utoipa::path(post, path = "/v1/invitations/accept", security(()), request_body = Acceptance, responses((status = 200, body = User)))]
async fn accept_invitation(
    State(hub): State<Hub>,
    client: Client,
    Body(acceptance): Body<Acceptance>,
) -> Result<Json<User>> {
    invitations::accept(&hub, acceptance, client.address).await.map(Json)
}
