//! People's accounts.

use std::net::IpAddr;

use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

use super::{members, passwords, principal::Principal};
use crate::{
    base::{Error, Page, Result, Timestamp, Window, random, text::check_name},
    hub::Hub,
    model::{Actor, Key, LinkKind, Role, Scope, Signal, Token, User},
    store::Tx,
};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct UserChange {
    hub_owner: bool,
}

impl User {
    /// An account that is not stored yet. This takes a while: call it outside a transaction.
    pub(super) async fn new(
        hub: &Hub,
        email: &str,
        name: Option<String>,
        password: &Token,
    ) -> Result<Self> {
        if let Some(name) = &name {
            check_name("name", name, 128)?;
        }
        Ok(Self {
            key: Key::UNASSIGNED,
            id: random::id("usr"),
            email: email.to_owned(),
            name,
            password: passwords::hash(hub, password).await?,
            hub_owner: false,
            created_at: Timestamp::now(),
        })
    }

    pub(super) async fn add(&self, hub: &Hub, tx: &mut Tx, address: Option<IpAddr>) -> Result<()> {
        if tx.user(&self.email).await?.is_some() {
            return Err(Error::conflict("That email address has an account already."));
        }
        tx.add_user(self).await?;
        self.record(hub, tx, &self.actor(address), "user.created").await
    }

    async fn record(&self, hub: &Hub, tx: &mut Tx, by: &Actor, action: &'static str) -> Result<()> {
        let detail = json!({ "email": self.email, "hub_owner": self.hub_owner });
        by.did(action, &self.id).with(detail).record(&hub.keys(), tx).await
    }
}

pub(crate) async fn list(hub: &Hub, window: Window) -> Result<Page<User>> {
    let rows = hub.store().read().await?.users(window).await?;
    Ok(Page::of(rows, window, |user| user.key.cursor()))
}

pub(crate) async fn update(
    hub: &Hub,
    caller: &Principal,
    who: &str,
    change: UserChange,
) -> Result<User> {
    let (mut tx, caller) = caller.begin(hub).await?;
    caller.require(Scope::HubManage, None)?;
    let mut user = tx.user(who).await?.ok_or_else(|| Error::not_found("user"))?;
    match (user.hub_owner, change.hub_owner) {
        (false, true) => {
            caller.may_confer(Role::Owner, None)?;
            // Whoever got one of these was trusted with less than the account now holds.
            tx.remove_links(LinkKind::Reset, Some(&user.email), None).await?;
            tx.remove_links(LinkKind::Setup, None, None).await?;
        }
        (true, false) => step_down(&mut tx, &user).await?,
        _ => return Ok(user),
    }
    user.hub_owner = change.hub_owner;
    tx.update_user(&user).await?;
    user.record(hub, &mut tx, &caller.actor, "user.updated").await?;
    tx.commit().await?;
    Ok(user)
}

pub(crate) async fn remove(hub: &Hub, caller: &Principal, who: &str) -> Result<()> {
    let (mut tx, caller) = caller.begin(hub).await?;
    caller.require(Scope::HubManage, None)?;
    let user = tx.user(who).await?.ok_or_else(|| Error::not_found("user"))?;
    step_down(&mut tx, &user).await?;
    for (project, role) in tx.roles(&user.id).await? {
        members::leave(hub, &mut tx, &caller.actor, project, &user, role).await?;
    }
    tx.remove_sessions_of(&user.id, None).await?;
    tx.remove_links(LinkKind::Reset, Some(&user.email), None).await?;
    tx.remove_user(&user.id).await?;
    user.record(hub, &mut tx, &caller.actor, "user.deleted").await?;
    tx.commit().await
}

async fn step_down(tx: &mut Tx, user: &User) -> Result<()> {
    if user.hub_owner && tx.count_hub_owners().await? == 1 {
        return Err(Error::conflict("This is the last hub owner. Make somebody else one first."));
    }
    tx.signal(Signal::Operators);
    tx.remove_links_by(&user.id, None).await
}
