//! Projects: each has its own agents, events, commands and members.

use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use crate::{
    base::{Error, Result, Timestamp, text::check_name},
    hub::Hub,
    keys::Keyring,
    model::{Actor, Key, Policy, Project, Signal},
    store::Tx,
};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct NewProject {
    #[schema(pattern = "^[a-z0-9][a-z0-9_-]{0,62}$")]
    pub(crate) slug: String,
    /// The slug, if left out.
    #[schema(min_length = 1, max_length = 128)]
    pub(crate) name: Option<String>,
}

#[derive(Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ProjectChange {
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    /// Replaces the defaults whole.
    #[serde(skip_serializing_if = "Option::is_none")]
    policy: Option<Policy>,
}

pub(crate) async fn find(hub: &Hub, slug: &str) -> Result<Project> {
    hub.store().read().await?.project(slug).await?.ok_or_else(|| Error::not_found("project"))
}

pub(crate) async fn add(
    keys: &Keyring,
    tx: &mut Tx,
    actor: &Actor,
    new: NewProject,
) -> Result<Project> {
    let NewProject { slug, name } = new;
    let plain = |byte: &u8| byte.is_ascii_lowercase() || byte.is_ascii_digit();
    let well_formed = slug.len() <= 63
        && slug.as_bytes().first().is_some_and(plain)
        && slug.bytes().all(|byte| plain(&byte) || byte == b'-' || byte == b'_');
    if !well_formed {
        return Err(Error::invalid(
            "`slug` takes 1 to 63 of a-z, 0-9, `-` and `_`, and starts with a letter or digit.",
        ));
    }
    let name = name.unwrap_or_else(|| slug.clone());
    check_name("name", &name, 128)?;
    if tx.project(&slug).await?.is_some() {
        return Err(Error::conflict(format!("The slug `{slug}` is taken. Choose another.")));
    }
    let mut project = Project {
        key: Key::UNASSIGNED,
        slug,
        name,
        policy: Policy::default(),
        created_at: Timestamp::now(),
    };
    tx.add_project(&mut project).await?;
    actor.did("project.created", &project.slug).within(project.key).record(keys, tx).await?;
    Ok(project)
}

pub(crate) async fn update(
    hub: &Hub,
    actor: &Actor,
    key: Key<Project>,
    change: ProjectChange,
) -> Result<Project> {
    let detail = json!(change);
    let mut tx = hub.store().write().await?;
    let mut project = tx.project_by_key(key).await?.ok_or_else(|| Error::not_found("project"))?;
    if let Some(name) = change.name {
        check_name("name", &name, 128)?;
        project.name = name;
    }
    if let Some(policy) = change.policy {
        policy.check()?;
        project.policy = policy;
        tx.signal(Signal::Project(key));
    }
    tx.update_project(&project).await?;
    let entry = actor.did("project.updated", &project.slug).within(key).with(detail);
    entry.record(&hub.keys(), &mut tx).await?;
    tx.commit().await?;
    Ok(project)
}
