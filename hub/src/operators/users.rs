//! People's accounts.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::{
    grants::Role, links::Kind, members, passwords, principal::Principal, scopes::Scope,
    token::Token,
};
use crate::{
    audit::Actor,
    base::{Error, Page, Result, Timestamp, Window, random, text::check_name},
    hub::Hub,
    signals::Signal,
    store::Tx,
};

#[derive(Clone, Serialize, ToSchema)]
pub(crate) struct User {
    #[serde(skip)]
    pub(crate) key: i64,
    pub(crate) id: String,
    pub(crate) email: String,
    pub(crate) name: Option<String>,
    /// The hash.
    #[serde(skip)]
    pub(crate) password: String,
    /// Owner of every project, and of the hub itself.
    pub(crate) hub_owner: bool,
    pub(crate) created_at: Timestamp,
}

/// An address that mail can be sent to, in lower case.
#[derive(Clone, Deserialize, ToSchema)]
#[serde(try_from = "String")]
#[schema(value_type = String, format = Email, examples("owner@example.com"))]
pub(crate) struct Email(String);

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct UserChange {
    hub_owner: bool,
}

impl Email {
    pub(super) fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Email {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let text = text.trim().to_lowercase();
        let plain = text.len() <= 254 && !text.chars().any(|c| c.is_control() || c.is_whitespace());
        if plain && text.parse::<lettre::Address>().is_ok() {
            Ok(Self(text))
        } else {
            Err("expected an email address such as owner@example.com")
        }
    }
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
            key: 0,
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

    pub(super) fn actor(&self, address: Option<IpAddr>) -> Actor {
        Actor { id: self.id.clone(), address }
    }

    async fn record(&self, hub: &Hub, tx: &mut Tx, by: &Actor, action: &'static str) -> Result<()> {
        let detail = json!({ "email": self.email, "hub_owner": self.hub_owner });
        by.did(action, &self.id).with(detail).record(&hub.keys(), tx).await
    }
}

pub(crate) async fn list(hub: &Hub, window: Window) -> Result<Page<User>> {
    let rows = hub.store().read().await?.users(window).await?;
    Ok(Page::of(rows, window, |user| user.key))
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
            tx.remove_links(Kind::Reset, Some(&user.email), None).await?;
            tx.remove_links(Kind::Setup, None, None).await?;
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
    tx.remove_links(Kind::Reset, Some(&user.email), None).await?;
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
