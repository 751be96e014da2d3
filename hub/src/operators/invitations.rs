//! Invitations to a project.

use std::{net::IpAddr, sync::Arc};

use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::{
    attempts::{Attempt, Attempts},
    links::{self, Links},
    mail::Mailer,
    members,
    passwords::Passwords,
    users,
};
use crate::{
    base::{Error, Page, Result, Timestamp, Window},
    journal::Journal,
    model::{
        Actor, Email, Entry, Key, LinkKind, OneTimeLink, Principal, Project, Role, Scope, Token,
        User,
    },
    store::Store,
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

pub(crate) struct Invitations {
    pub(super) store: Store,
    pub(super) journal: Journal,
    pub(super) attempts: Arc<Attempts>,
    pub(super) links: Arc<Links>,
    pub(super) passwords: Arc<Passwords>,
    pub(super) mailer: Option<Arc<Mailer>>,
}

impl Invitations {
    /// Takes the place of any open invitation of that address to the project.
    pub(crate) async fn create(
        &self,
        caller: &Principal,
        project: &Project,
        new: NewInvitation,
    ) -> Result<IssuedInvitation> {
        let (email, role) = (new.email.as_str(), new.role.unwrap_or(Role::Member));
        let mailer = self.mailer.as_ref();
        if mailer.is_some() {
            self.attempts.by_address(Attempt::Invitation, caller.actor.address).await?;
        }
        let mut tx = self.store.write(&caller.actor).await?;
        let caller = tx.caller_now(caller).await?;
        caller.may_confer(role, Some(project.key))?;
        if let Some(user) = tx.user(email).await?
            && tx.member(project.key, &user.id).await?.is_some()
        {
            return Err(Error::conflict(
                "That person is a member already. Change their role instead.",
            ));
        }
        if let Some(replaced) = tx.invited_role(project.key, email).await? {
            caller.require(Scope::MembersManage, Some(project.key))?.require_role(replaced)?;
        }
        tx.remove_links(LinkKind::Invite, Some(email), Some(project.key));
        let offer = Some((project.key, role));
        let (link, issued) =
            self.links.issue(&mut tx, LinkKind::Invite, &caller.actor, Some(email), offer).await?;
        let invitation = Invitation::of(&link)?;
        self.journal.record(&mut tx, invitation.entry(&caller.actor, "invitation.created")).await?;
        tx.commit().await?;

        let mailed = match mailer {
            Some(mailer) => mailer.invite(email, &project.slug, role, &issued.link).await,
            None => false,
        };
        let (link, token) = (!mailed).then_some((issued.link, issued.token)).unzip();
        Ok(IssuedInvitation { invitation, mailed, link, token })
    }

    pub(crate) async fn list(
        &self,
        project: Key<Project>,
        window: Window,
    ) -> Result<Page<Invitation>> {
        let rows = self.store.read().await?.invitations(project, window).await?;
        let Page { items, next } = Page::of(rows, window, |link| link.key.cursor());
        Ok(Page { items: items.iter().map(Invitation::of).collect::<Result<_>>()?, next })
    }

    /// `id` is the invitation's, or the address that it went to.
    pub(crate) async fn withdraw(
        &self,
        caller: &Principal,
        project: Key<Project>,
        id: &str,
    ) -> Result<()> {
        let mut tx = self.store.write_first(&caller.actor).await?;
        let caller = tx.caller_now(caller).await?;
        let held = caller.require(Scope::MembersManage, Some(project))?;
        let by_email = tx.invitation_of(project, id).await?;
        let link = tx
            .link(LinkKind::Invite, by_email.as_deref().unwrap_or(id))
            .await?
            .filter(|link| link.project == Some(project));
        let invitation = Invitation::of(&link.ok_or_else(|| Error::not_found("invitation"))?)?;
        held.require_role(invitation.role)?;
        tx.remove_links(LinkKind::Invite, Some(&invitation.email), Some(project));
        self.journal
            .record(&mut tx, invitation.entry(&caller.actor, "invitation.withdrawn"))
            .await?;
        tx.commit().await
    }

    pub(crate) async fn preview(
        &self,
        InvitationToken { token }: InvitationToken,
        address: Option<IpAddr>,
    ) -> Result<InvitationPreview> {
        self.attempts.by_address(Attempt::Invitation, address).await?;
        let link = self.links.open(LinkKind::Invite, &token, address).await?;
        let Invitation { email, role, project, expires_at, .. } = Invitation::of(&link)?;
        let db = self.store.read().await?;
        let project =
            db.project_by_key(project).await?.ok_or_else(|| LinkKind::Invite.unusable())?;
        let has_account = db.user(&email).await?.is_some();
        let (project, project_name) = (project.slug, project.name);
        Ok(InvitationPreview { email, role, project, project_name, has_account, expires_at })
    }

    pub(crate) async fn accept(
        &self,
        acceptance: Acceptance,
        address: Option<IpAddr>,
    ) -> Result<User> {
        let Acceptance { token, password, name } = acceptance;
        self.attempts.by_address(Attempt::Invitation, address).await?;
        let link = self.links.open(LinkKind::Invite, &token, address).await?;
        let Invitation { email, role, project, .. } = Invitation::of(&link)?;

        // The link may have passed through the inviter's hands, so it opens no existing account.
        let has_account = self.store.read().await?.user(&email).await?.is_some();
        let (mut tx, user);
        if has_account {
            let proof = self.passwords.check(&email, &password, address).await?;
            tx = self.store.write(&Actor::anonymous(address)).await?;
            links::still_open(&mut tx, LinkKind::Invite, &link).await?;
            user = proof.redeem(&mut tx).await?;
        } else {
            user = users::prepare(&self.passwords, &email, name, &password).await?;
            tx = self.store.write(&Actor::anonymous(address)).await?;
            links::still_open(&mut tx, LinkKind::Invite, &link).await?;
            users::add(&self.journal, &mut tx, &user, address).await?;
        }
        members::join(&self.journal, &mut tx, &user.actor(address), project, &user, role).await?;
        tx.commit().await?;
        Ok(user)
    }
}
