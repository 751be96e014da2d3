//! People's roles in projects.

use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

use crate::{
    base::{Error, Page, Result, Window},
    journal::Journal,
    model::{Actor, Entry, Key, LinkKind, Member, Principal, Project, Role, Scope, Signal, User},
    store::{Store, Tx},
};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct MemberChange {
    role: Role,
}

pub(crate) struct Members {
    pub(super) store: Store,
    pub(super) journal: Journal,
}

impl Members {
    pub(crate) async fn list(&self, project: Key<Project>, window: Window) -> Result<Page<Member>> {
        let rows = self.store.read().await?.members(project, window).await?;
        Ok(Page::of(rows, window, |member| member.key.cursor()))
    }

    pub(crate) async fn update(
        &self,
        caller: &Principal,
        project: Key<Project>,
        who: &str,
        MemberChange { role }: MemberChange,
    ) -> Result<Member> {
        let mut tx = self.store.write(&caller.actor).await?;
        let caller = tx.caller_now(caller).await?;
        let (user, member) = find(&mut tx, &caller, project, who).await?;
        if role == member.role {
            return Ok(member);
        } else if role > member.role {
            caller.may_confer(role, Some(project))?;
        } else {
            step_down(&mut tx, project, &user, member.role).await?;
        }
        tx.set_role(project, &user.id, role).await?;
        self.journal
            .record(&mut tx, entry(&caller.actor, "member.updated", project, &user, role))
            .await?;
        tx.commit().await?;
        Ok(Member { role, ..member })
    }

    pub(crate) async fn remove(
        &self,
        caller: &Principal,
        project: Key<Project>,
        who: &str,
    ) -> Result<()> {
        let mut tx = self.store.write_first(&caller.actor).await?;
        let caller = tx.caller_now(caller).await?;
        let (user, member) = find(&mut tx, &caller, project, who).await?;
        leave(&self.journal, &mut tx, &caller.actor, project, &user, member.role).await?;
        tx.commit().await
    }
}

pub(super) async fn join(
    journal: &Journal,
    tx: &mut Tx,
    actor: &Actor,
    project: Key<Project>,
    user: &User,
    role: Role,
) -> Result<()> {
    // A reset link may be in the hands of somebody who has no say in this project.
    tx.remove_links(LinkKind::Reset, Some(&user.email), None);
    tx.remove_links(LinkKind::Invite, Some(&user.email), Some(project));
    tx.set_role(project, &user.id, role).await?;
    journal.record(tx, entry(actor, "member.joined", project, user, role)).await
}

pub(super) async fn leave(
    journal: &Journal,
    tx: &mut Tx,
    actor: &Actor,
    project: Key<Project>,
    user: &User,
    role: Role,
) -> Result<()> {
    step_down(tx, project, user, role).await?;
    tx.remove_member(project, &user.id);
    journal.record(tx, entry(actor, "member.removed", project, user, role)).await
}

async fn step_down(tx: &mut Tx, project: Key<Project>, user: &User, from: Role) -> Result<()> {
    if from == Role::Owner && tx.count_owners(project).await? == 1 {
        let slug =
            tx.project_by_key(project).await?.map(|project| project.slug).unwrap_or_default();
        return Err(Error::conflict(format!(
            "This is the last owner of `{slug}`. Make somebody else an owner first."
        )));
    }
    tx.signal(Signal::Operators);
    // Or they could let themselves back in with an invitation that they had kept.
    tx.remove_links_by(&user.id, Some(project));
    Ok(())
}

/// A member whose role is not above the caller's.
async fn find(
    tx: &mut Tx,
    caller: &Principal,
    project: Key<Project>,
    who: &str,
) -> Result<(User, Member)> {
    let held = caller.require(Scope::MembersManage, Some(project))?;
    let user = tx.user(who).await?.ok_or_else(|| Error::not_found("member"))?;
    let member = tx.member(project, &user.id).await?.ok_or_else(|| Error::not_found("member"))?;
    held.require_role(member.role)?;
    Ok((user, member))
}

fn entry(
    actor: &Actor,
    action: &'static str,
    project: Key<Project>,
    user: &User,
    role: Role,
) -> Entry {
    actor.did(action, &user.id).within(project).with(json!({ "email": user.email, "role": role }))
}
