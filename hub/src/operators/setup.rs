//! Accounts that nobody invited: the first owner's, and those from open sign-up.

use std::{net::IpAddr, sync::Arc};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    attempts::{Attempt, Attempts},
    links::{self, IssuedLink, Links},
    members,
    passwords::Passwords,
    projects::{self, NewProject},
    users,
};
use crate::{
    base::{Error, Result},
    journal::Journal,
    model::{Actor, Email, LinkKind, Principal, Role, Token, User, project::DEFAULT_SLUG},
    store::{Store, Tx},
};

#[derive(Serialize, ToSchema)]
pub(crate) struct SetupState {
    /// The hub has no owner yet.
    needed: bool,
    /// Anybody may sign up.
    signup: bool,
    /// Invitations and resets go out by mail.
    mail: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct FirstOwner {
    token: Token,
    email: Email,
    #[schema(value_type = String, min_length = 12, max_length = 1024)]
    password: Token,
    #[schema(min_length = 1, max_length = 128)]
    name: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct SignUp {
    email: Email,
    #[schema(value_type = String, min_length = 12, max_length = 1024)]
    password: Token,
    #[schema(min_length = 1, max_length = 128)]
    name: Option<String>,
    project: NewProject,
}

pub(crate) struct Setup {
    pub(super) store: Store,
    pub(super) journal: Journal,
    pub(super) attempts: Arc<Attempts>,
    pub(super) links: Arc<Links>,
    pub(super) passwords: Arc<Passwords>,
    pub(super) open_signup: bool,
    pub(super) sends_mail: bool,
}

impl Setup {
    pub(crate) async fn state(&self) -> Result<SetupState> {
        Ok(SetupState {
            needed: self.store.read().await?.count_hub_owners().await? == 0,
            signup: self.open_signup,
            mail: self.sends_mail,
        })
    }

    pub(crate) async fn link(&self, caller: &Principal) -> Result<IssuedLink> {
        let tx = self.store.write(&caller.actor).await?;
        let caller = tx.caller_now(caller).await?;
        caller.may_confer(Role::Owner, None)?;
        let issued = self.issue(tx, &caller.actor).await?;
        issued.ok_or_else(|| Error::conflict("The hub has an owner. Others join by invitation."))
    }

    /// On the hub's own authority. `None` once there is an owner.
    pub(crate) async fn link_for_hub(&self) -> Result<Option<Token>> {
        let issued = self.issue(self.store.write_chore().await?, &Actor::hub()).await?;
        Ok(issued.map(|issued| issued.link))
    }

    async fn issue(&self, mut tx: Tx, author: &Actor) -> Result<Option<IssuedLink>> {
        if tx.count_hub_owners().await? > 0 {
            return Ok(None);
        }
        let (link, issued) = self.links.issue(&mut tx, LinkKind::Setup, author, None, None).await?;
        self.journal.record(&mut tx, author.did("setup_link.created", &link.id)).await?;
        tx.commit().await?;
        Ok(Some(issued))
    }

    pub(crate) async fn complete(
        &self,
        owner: FirstOwner,
        address: Option<IpAddr>,
    ) -> Result<User> {
        self.attempts.by_address(Attempt::Login, address).await?;
        let link = self.links.open(LinkKind::Setup, &owner.token, address).await?;
        let user =
            users::prepare(&self.passwords, owner.email.as_str(), owner.name, &owner.password)
                .await?;
        let user = User { hub_owner: true, ..user };
        let project = projects::find(&self.store, DEFAULT_SLUG).await?;

        let mut tx = self.store.write(&Actor::anonymous(address)).await?;
        links::still_open(&mut tx, LinkKind::Setup, &link).await?;
        tx.remove_links(LinkKind::Setup, None, None);
        users::add(&self.journal, &mut tx, &user, address).await?;
        members::join(
            &self.journal,
            &mut tx,
            &user.actor(address),
            project.key,
            &user,
            Role::Owner,
        )
        .await?;
        tx.commit().await?;
        Ok(user)
    }

    pub(crate) async fn sign_up(&self, new: SignUp, address: Option<IpAddr>) -> Result<User> {
        if !self.open_signup {
            return Err(Error::denied(
                "This hub has no open sign-up. Ask one of its owners for an invitation.",
            ));
        }
        self.attempts.by_address(Attempt::Login, address).await?;
        let user =
            users::prepare(&self.passwords, new.email.as_str(), new.name, &new.password).await?;
        let actor = user.actor(address);

        let mut tx = self.store.write(&Actor::anonymous(address)).await?;
        users::add(&self.journal, &mut tx, &user, address).await?;
        let project = projects::add(&self.journal, &mut tx, &actor, new.project).await?;
        members::join(&self.journal, &mut tx, &actor, project.key, &user, Role::Owner).await?;
        tx.commit().await?;
        Ok(user)
    }
}
