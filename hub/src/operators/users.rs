//! People's accounts.

use std::net::IpAddr;

use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

use super::{members, passwords::Passwords};
use crate::{
    base::{Error, Page, Result, Timestamp, Window, random, text::check_name},
    journal::Journal,
    model::{Actor, Entry, Key, LinkKind, Principal, Role, Scope, Signal, Token, User, reference},
    store::{Store, Tx},
};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct UserChange {
    hub_owner: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ProfileChange {
    /// Empty for none.
    #[schema(max_length = 128)]
    name: Option<String>,
}

pub(crate) struct Users {
    pub(super) store: Store,
    pub(super) journal: Journal,
}

impl Users {
    pub(crate) async fn list(&self, window: Window) -> Result<Page<User>> {
        let rows = self.store.read().await?.users(window).await?;
        Ok(Page::of(rows, window, |user| user.key.cursor()))
    }

    pub(crate) async fn update(
        &self,
        caller: &Principal,
        who: &str,
        change: UserChange,
    ) -> Result<User> {
        let mut tx = self.store.write(&caller.actor).await?;
        let caller = tx.caller_now(caller).await?;
        caller.require(Scope::HubManage, None)?;
        let mut user = tx.user(who).await?.ok_or_else(|| Error::not_found("user"))?;
        match (user.hub_owner, change.hub_owner) {
            (false, true) => {
                caller.may_confer(Role::Owner, None)?;
                // Whoever got one of these was trusted with less than the account now holds.
                tx.remove_links(LinkKind::Reset, Some(&user.email), None);
                tx.remove_links(LinkKind::Setup, None, None);
            }
            (true, false) => step_down(&mut tx, &user).await?,
            _ => return Ok(user),
        }
        user.hub_owner = change.hub_owner;
        tx.update_user(&user);
        self.journal.record(&mut tx, entry(&caller.actor, "user.updated", &user)).await?;
        tx.commit().await?;
        Ok(user)
    }

    pub(crate) async fn update_own(
        &self,
        caller: &Principal,
        ProfileChange { name }: ProfileChange,
    ) -> Result<User> {
        let Some(name) = name else { return caller.person().map(|(user, _)| user.clone()) };
        let name = Some(name).filter(|name| !name.is_empty());
        if let Some(name) = &name {
            check_name("name", name, 128)?;
            // A search of the audit log for that prefix would find the person instead.
            if reference::is_prefix(name) {
                return Err(Error::invalid("`name` must not be the prefix of a key or token."));
            }
        }
        let mut tx = self.store.write(&caller.actor).await?;
        let mut user = tx.caller_now(caller).await?.person()?.0.clone();
        if user.name == name {
            return Ok(user);
        }
        let detail = json!({ "name": name, "old_name": user.name });
        user.name = name;
        tx.update_user(&user);
        self.journal
            .record(&mut tx, caller.actor.did("user.renamed", &user.id).with(detail))
            .await?;
        tx.commit().await.map(|()| user)
    }

    pub(crate) async fn remove(&self, caller: &Principal, who: &str) -> Result<()> {
        let mut tx = self.store.write_first(&caller.actor).await?;
        let caller = tx.caller_now(caller).await?;
        caller.require(Scope::HubManage, None)?;
        let user = tx.user(who).await?.ok_or_else(|| Error::not_found("user"))?;
        step_down(&mut tx, &user).await?;
        for (project, role) in tx.roles(&user.id).await? {
            members::leave(&self.journal, &mut tx, &caller.actor, project, &user, role).await?;
        }
        tx.remove_sessions_of(&user.id, None);
        tx.remove_links(LinkKind::Reset, Some(&user.email), None);
        tx.remove_second_factor(&user.id);
        tx.remove_user(&user.id);
        self.journal.record(&mut tx, entry(&caller.actor, "user.deleted", &user)).await?;
        tx.commit().await
    }
}

/// An account that is not stored yet. This takes a while: call it outside a transaction.
pub(super) async fn prepare(
    passwords: &Passwords,
    email: &str,
    name: Option<String>,
    password: &Token,
) -> Result<User> {
    if let Some(name) = &name {
        check_name("name", name, 128)?;
    }
    Ok(User {
        key: Key::UNASSIGNED,
        id: random::id("usr"),
        email: email.to_owned(),
        name,
        password: passwords.hash(password).await?,
        hub_owner: false,
        created_at: Timestamp::now(),
        second_factor: false,
    })
}

pub(super) async fn add(
    journal: &Journal,
    tx: &mut Tx,
    user: &User,
    address: Option<IpAddr>,
) -> Result<()> {
    if tx.user(&user.email).await?.is_some() {
        return Err(Error::conflict("That email address has an account already."));
    }
    tx.add_user(user).await?;
    journal.record(tx, entry(&user.actor(address), "user.created", user)).await
}

async fn step_down(tx: &mut Tx, user: &User) -> Result<()> {
    if user.hub_owner && tx.count_hub_owners().await? == 1 {
        return Err(Error::conflict("This is the last hub owner. Make somebody else one first."));
    }
    tx.signal(Signal::Operators);
    tx.remove_links_by(&user.id, None);
    Ok(())
}

fn entry(actor: &Actor, action: &'static str, user: &User) -> Entry {
    actor.did(action, &user.id).with(json!({ "email": user.email, "hub_owner": user.hub_owner }))
}
