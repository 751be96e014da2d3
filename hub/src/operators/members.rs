//! People's roles in projects.

use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::{grants::Role, links::Kind, principal::Principal, scopes::Scope, users::User};
use crate::{
    audit::{Actor, Entry},
    base::{Error, Page, Result, Timestamp, Window},
    hub::Hub,
    signals::Signal,
    store::Tx,
};

#[derive(Serialize, ToSchema)]
pub(crate) struct Member {
    #[serde(skip)]
    pub(crate) key: i64,
    /// The user's.
    pub(crate) id: String,
    pub(crate) email: String,
    pub(crate) name: Option<String>,
    pub(crate) role: Role,
    pub(crate) joined_at: Timestamp,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct MemberChange {
    role: Role,
}

pub(crate) async fn list(hub: &Hub, project: i64, window: Window) -> Result<Page<Member>> {
    let rows = hub.store().read().await?.members(project, window).await?;
    Ok(Page::of(rows, window, |member| member.key))
}

pub(crate) async fn update(
    hub: &Hub,
    caller: &Principal,
    project: i64,
    who: &str,
    MemberChange { role }: MemberChange,
) -> Result<Member> {
    let (mut tx, caller) = caller.begin(hub).await?;
    let (user, member) = find(&mut tx, &caller, project, who).await?;
    if role == member.role {
        return Ok(member);
    } else if role > member.role {
        caller.may_confer(role, Some(project))?;
    } else {
        step_down(&mut tx, project, &user, member.role).await?;
    }
    tx.set_role(project, &user.id, role).await?;
    entry(&caller.actor, "member.updated", project, &user, role)
        .record(&hub.keys(), &mut tx)
        .await?;
    tx.commit().await?;
    Ok(Member { role, ..member })
}

pub(crate) async fn remove(hub: &Hub, caller: &Principal, project: i64, who: &str) -> Result<()> {
    let (mut tx, caller) = caller.begin(hub).await?;
    let (user, member) = find(&mut tx, &caller, project, who).await?;
    leave(hub, &mut tx, &caller.actor, project, &user, member.role).await?;
    tx.commit().await
}

pub(super) async fn join(
    hub: &Hub,
    tx: &mut Tx,
    actor: &Actor,
    project: i64,
    user: &User,
    role: Role,
) -> Result<()> {
    // A reset link may be in the hands of somebody who has no say in this project.
    tx.remove_links(Kind::Reset, Some(&user.email), None).await?;
    tx.remove_links(Kind::Invite, Some(&user.email), Some(project)).await?;
    tx.set_role(project, &user.id, role).await?;
    entry(actor, "member.joined", project, user, role).record(&hub.keys(), tx).await
}

pub(super) async fn leave(
    hub: &Hub,
    tx: &mut Tx,
    actor: &Actor,
    project: i64,
    user: &User,
    role: Role,
) -> Result<()> {
    step_down(tx, project, user, role).await?;
    tx.remove_member(project, &user.id).await?;
    entry(actor, "member.removed", project, user, role).record(&hub.keys(), tx).await
}

async fn step_down(tx: &mut Tx, project: i64, user: &User, from: Role) -> Result<()> {
    if from == Role::Owner && tx.count_owners(project).await? == 1 {
        let slug =
            tx.project_by_key(project).await?.map(|project| project.slug).unwrap_or_default();
        return Err(Error::conflict(format!(
            "This is the last owner of `{slug}`. Make somebody else an owner first."
        )));
    }
    tx.signal(Signal::Operators);
    // Or they could let themselves back in with an invitation that they had kept.
    tx.remove_links_by(&user.id, Some(project)).await
}

/// A member whose role is not above the caller's.
async fn find(tx: &mut Tx, caller: &Principal, project: i64, who: &str) -> Result<(User, Member)> {
    let held = caller.require(Scope::MembersManage, Some(project))?;
    let user = tx.user(who).await?.ok_or_else(|| Error::not_found("member"))?;
    let member = tx.member(project, &user.id).await?.ok_or_else(|| Error::not_found("member"))?;
    held.require_role(member.role)?;
    Ok((user, member))
}

fn entry(actor: &Actor, action: &'static str, project: i64, user: &User, role: Role) -> Entry {
    actor.did(action, &user.id).within(project).with(json!({ "email": user.email, "role": role }))
}
