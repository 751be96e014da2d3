//! Invitations to a project.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::{
    attempts::{self, Attempt},
    links, members, passwords,
    principal::Principal,
};
use crate::{
    base::{Error, Page, Result, Timestamp, Window},
    hub::Hub,
    model::{Actor, Email, Entry, Key, LinkKind, OneTimeLink, Project, Role, Scope, Token, User},
};

#[derive(Serialize, ToSchema)]
pub(crate) struct Invitation {
    id: String,
    email: String,
    role: Role,
    #[serde(skip)]
    project: Key<Project>,
    created_at: Timestamp,
    created_by: String,
    expires_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct IssuedInvitation {
    #[serde(flatten)]
    invitation: Invitation,
    /// If not, pass the link on yourself.
    mailed: bool,
    /// Null if it was mailed.
    link: Option<Token>,
    token: Option<Token>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct NewInvitation {
    email: Email,
    /// `member`, if left out.
    role: Option<Role>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct InvitationToken {
    token: Token,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct InvitationPreview {
    email: String,
    role: Role,
    project: String,
    project_name: String,
    /// Whether accepting takes an existing password rather than a new one.
    has_account: bool,
    expires_at: Timestamp,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Acceptance {
    token: Token,
    /// A new one, or that of the account which the address already has.
    #[schema(value_type = String, min_length = 12, max_length = 1024)]
    password: Token,
    #[schema(min_length = 1, max_length = 128)]
    name: Option<String>,
}

impl Invitation {
    fn of(link: &OneTimeLink) -> Result<Self> {
        let (Some(email), Some(project), Some(role)) =
            (link.email.clone(), link.project, link.role)
        else {
            return Err(Error::unavailable("a stored invitation is incomplete"));
        };
        let OneTimeLink { created_at, expires_at, .. } = *link;
        let (id, created_by) = (link.id.clone(), link.created_by.clone());
        Ok(Self { id, email, role, project, created_at, created_by, expires_at })
    }

    fn entry(&self, actor: &Actor, action: &'static str) -> Entry {
        let detail = json!({ "email": self.email, "role": self.role });
        actor.did(action, &self.id).within(self.project).with(detail)
    }
}

/// Takes the place of any open invitation of that address to the project.
pub(crate) async fn create(
    hub: &Hub,
    caller: &Principal,
    project: &Project,
    new: NewInvitation,
) -> Result<IssuedInvitation> {
    let (email, role) = (new.email.as_str(), new.role.unwrap_or(Role::Member));
    let mailer = hub.operators().mailer.as_ref();
    if mailer.is_some() {
        attempts::by_address(hub, Attempt::Invitation, caller.actor.address).await?;
    }
    let (mut tx, caller) = caller.begin(hub).await?;
    caller.may_confer(role, Some(project.key))?;
    if let Some(user) = tx.user(email).await?
        && tx.member(project.key, &user.id).await?.is_some()
    {
        return Err(Error::conflict("That person is a member already. Change their role instead."));
    }
    if let Some(replaced) = tx.invited_role(project.key, email).await? {
        caller.require(Scope::MembersManage, Some(project.key))?.require_role(replaced)?;
    }
    tx.remove_links(LinkKind::Invite, Some(email), Some(project.key)).await?;
    let offer = Some((project.key, role));
    let (link, issued) =
        links::issue(hub, &mut tx, LinkKind::Invite, &caller.actor, Some(email), offer).await?;
    let invitation = Invitation::of(&link)?;
    invitation.entry(&caller.actor, "invitation.created").record(&hub.keys(), &mut tx).await?;
    tx.commit().await?;

    let mailed = match mailer {
        Some(mailer) => mailer.invite(email, &project.slug, role, &issued.link).await,
        None => false,
    };
    let (link, token) = (!mailed).then_some((issued.link, issued.token)).unzip();
    Ok(IssuedInvitation { invitation, mailed, link, token })
}

pub(crate) async fn list(
    hub: &Hub,
    project: Key<Project>,
    window: Window,
) -> Result<Page<Invitation>> {
    let rows = hub.store().read().await?.invitations(project, window).await?;
    let Page { items, next } = Page::of(rows, window, |link| link.key.cursor());
    Ok(Page { items: items.iter().map(Invitation::of).collect::<Result<_>>()?, next })
}

pub(crate) async fn withdraw(
    hub: &Hub,
    caller: &Principal,
    project: Key<Project>,
    id: &str,
) -> Result<()> {
    let (mut tx, caller) = caller.begin(hub).await?;
    let held = caller.require(Scope::MembersManage, Some(project))?;
    let link = tx.link(LinkKind::Invite, id).await?.filter(|link| link.project == Some(project));
    let invitation = Invitation::of(&link.ok_or_else(|| Error::not_found("invitation"))?)?;
    held.require_role(invitation.role)?;
    tx.remove_links(LinkKind::Invite, Some(&invitation.email), Some(project)).await?;
    invitation.entry(&caller.actor, "invitation.withdrawn").record(&hub.keys(), &mut tx).await?;
    tx.commit().await
}

pub(crate) async fn preview(
    hub: &Hub,
    InvitationToken { token }: InvitationToken,
    address: Option<IpAddr>,
) -> Result<InvitationPreview> {
    attempts::by_address(hub, Attempt::Invitation, address).await?;
    let link = links::open(hub, LinkKind::Invite, &token, address).await?;
    let Invitation { email, role, project, expires_at, .. } = Invitation::of(&link)?;
    let mut db = hub.store().read().await?;
    let project = db.project_by_key(project).await?.ok_or_else(|| LinkKind::Invite.unusable())?;
    let has_account = db.user(&email).await?.is_some();
    let (project, project_name) = (project.slug, project.name);
    Ok(InvitationPreview { email, role, project, project_name, has_account, expires_at })
}

pub(crate) async fn accept(
    hub: &Hub,
    acceptance: Acceptance,
    address: Option<IpAddr>,
) -> Result<User> {
    let Acceptance { token, password, name } = acceptance;
    attempts::by_address(hub, Attempt::Invitation, address).await?;
    let link = links::open(hub, LinkKind::Invite, &token, address).await?;
    let Invitation { email, role, project, .. } = Invitation::of(&link)?;

    // The link may have passed through the inviter's hands, so it opens no existing account.
    let has_account = hub.store().read().await?.user(&email).await?.is_some();
    let (mut tx, user);
    if has_account {
        let proof = passwords::check(hub, &email, &password, address).await?;
        tx = hub.store().write().await?;
        links::still_open(&mut tx, LinkKind::Invite, &link).await?;
        user = proof.redeem(&mut tx).await?;
    } else {
        user = User::new(hub, &email, name, &password).await?;
        tx = hub.store().write().await?;
        links::still_open(&mut tx, LinkKind::Invite, &link).await?;
        user.add(hub, &mut tx, address).await?;
    }
    members::join(hub, &mut tx, &user.actor(address), project, &user, role).await?;
    tx.commit().await?;
    Ok(user)
}
