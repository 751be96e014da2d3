//! Accounts that nobody invited: the first owner's, and those from open sign-up.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    attempts::{self, Attempt},
    links::{self, IssuedLink},
    members,
    principal::Principal,
};
use crate::{
    base::{Error, Result},
    hub::Hub,
    model::{Actor, Email, LinkKind, Role, Token, User, project::DEFAULT_SLUG},
    projects::{self, NewProject},
    store::Tx,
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

impl Hub {
    /// A new one-time link that creates the hub's owner, or `None` once there is one. It is a
    /// credential: show it to whoever started the hub, and do not log it.
    pub async fn setup_link(&self) -> Result<Option<String>> {
        let issued = issue(self, self.store().write().await?, &Actor::hub()).await?;
        Ok(issued.map(|issued| issued.link.expose().to_owned()))
    }
}

pub(crate) async fn state(hub: &Hub) -> Result<SetupState> {
    Ok(SetupState {
        needed: hub.store().read().await?.count_hub_owners().await? == 0,
        signup: hub.config().open_signup,
        mail: hub.operators().mailer.is_some(),
    })
}

pub(crate) async fn link(hub: &Hub, caller: &Principal) -> Result<IssuedLink> {
    let (tx, caller) = caller.begin(hub).await?;
    caller.may_confer(Role::Owner, None)?;
    let issued = issue(hub, tx, &caller.actor).await?;
    issued.ok_or_else(|| Error::conflict("The hub has an owner. Others join by invitation."))
}

async fn issue(hub: &Hub, mut tx: Tx, author: &Actor) -> Result<Option<IssuedLink>> {
    if tx.count_hub_owners().await? > 0 {
        return Ok(None);
    }
    let (link, issued) = links::issue(hub, &mut tx, LinkKind::Setup, author, None, None).await?;
    author.did("setup_link.created", &link.id).record(&hub.keys(), &mut tx).await?;
    tx.commit().await?;
    Ok(Some(issued))
}

pub(crate) async fn complete(
    hub: &Hub,
    owner: FirstOwner,
    address: Option<IpAddr>,
) -> Result<User> {
    attempts::by_address(hub, Attempt::Login, address).await?;
    let link = links::open(hub, LinkKind::Setup, &owner.token, address).await?;
    let user = User::new(hub, owner.email.as_str(), owner.name, &owner.password).await?;
    let user = User { hub_owner: true, ..user };
    let project = projects::find(hub, DEFAULT_SLUG).await?;

    let mut tx = hub.store().write().await?;
    links::still_open(&mut tx, LinkKind::Setup, &link).await?;
    tx.remove_links(LinkKind::Setup, None, None).await?;
    user.add(hub, &mut tx, address).await?;
    members::join(hub, &mut tx, &user.actor(address), project.key, &user, Role::Owner).await?;
    tx.commit().await?;
    Ok(user)
}

pub(crate) async fn sign_up(hub: &Hub, new: SignUp, address: Option<IpAddr>) -> Result<User> {
    if !hub.config().open_signup {
        return Err(Error::denied(
            "This hub has no open sign-up. Ask one of its owners for an invitation.",
        ));
    }
    attempts::by_address(hub, Attempt::Login, address).await?;
    let user = User::new(hub, new.email.as_str(), new.name, &new.password).await?;
    let actor = user.actor(address);

    let mut tx = hub.store().write().await?;
    user.add(hub, &mut tx, address).await?;
    let project = projects::add(&hub.keys(), &mut tx, &actor, new.project).await?;
    members::join(hub, &mut tx, &actor, project.key, &user, Role::Owner).await?;
    tx.commit().await?;
    Ok(user)
}
