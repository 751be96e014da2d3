//! Creating, finding and changing projects.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::{authentication::LOOKUPS_AT_ONCE, second_factor::requirement};
use crate::{
    base::{
        Error, Page, Result, Timestamp, Window,
        queues::{Batcher, Pace},
        text::check_name,
    },
    journal::Journal,
    model::{Actor, Key, Policy, Principal, Project, Signal},
    store::{Store, Tx},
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
    /// Only an owner changes this.
    #[serde(skip_serializing_if = "Option::is_none")]
    require_second_factor: Option<bool>,
}

#[derive(Clone)]
pub(crate) struct Projects {
    store: Store,
    pub(super) journal: Journal,
    /// By slug. Nearly every request starts with this.
    lookup: Batcher<String, Option<Project>>,
}

impl Projects {
    pub(super) fn new(store: Store, journal: Journal) -> Self {
        let lookup = Batcher::new(store.clone(), LOOKUPS_AT_ONCE, Pace::Thrifty, look_up);
        Self { store, journal, lookup }
    }

    pub(crate) async fn create(&self, actor: &Actor, new: NewProject) -> Result<Project> {
        let mut tx = self.store.write(actor).await?;
        let project = add(&self.journal, &mut tx, actor, new).await?;
        tx.commit().await?;
        Ok(project)
    }

    pub(crate) async fn get(&self, slug: &str) -> Result<Project> {
        self.lookup
            .ask("requests", slug.to_owned())
            .await?
            .ok_or_else(|| Error::not_found("project"))
    }

    /// Those in which the caller holds anything.
    pub(crate) async fn list(&self, caller: &Principal, window: Window) -> Result<Page<Project>> {
        caller.check_not_shut_out()?;
        let db = self.store.read().await?;
        let own = caller.projects.keys().copied().filter(|key| key.cursor() > window.above());
        let rows = match caller.hub_wide {
            Some(_) => db.projects(window).await?,
            None => db.projects_among(own).await?,
        };
        Ok(Page::of(rows, window, |project| project.key.cursor()))
    }

    /// A person's memberships, with those that await a second factor, or a key's one project.
    pub(crate) async fn held_by(&self, caller: &Principal) -> Result<Vec<Project>> {
        let keys = caller.projects.keys().chain(&caller.second_factor.projects);
        self.store.read().await?.projects_among(keys.copied()).await
    }

    pub(crate) async fn update(
        &self,
        caller: &Principal,
        actor: &Actor,
        key: Key<Project>,
        change: ProjectChange,
    ) -> Result<Project> {
        let detail = json!(change);
        let mut tx = self.store.write(actor).await?;
        let mut project =
            tx.project_by_key(key).await?.ok_or_else(|| Error::not_found("project"))?;
        if let Some(name) = change.name {
            check_name("name", &name, 128)?;
            project.name = name;
        }
        if let Some(policy) = change.policy {
            policy.check()?;
            project.policy = policy;
            tx.signal(Signal::Project(key));
        }
        if let Some(required) = change.require_second_factor {
            requirement::prepare_change(&mut tx, caller, Some(key), required).await?;
            project.require_second_factor = required;
        }
        tx.update_project(&project);
        let entry = actor.did("project.updated", &project.slug).within(key).with(detail);
        self.journal.record(&mut tx, entry).await?;
        tx.commit().await?;
        Ok(project)
    }
}

async fn look_up(store: Store, slugs: Vec<String>) -> Result<Vec<Option<Project>>> {
    let found = store.read_first().await?.projects_by_slug(slugs.iter().collect()).await?;
    let found: HashMap<_, _> = found.iter().map(|project| (&project.slug, project)).collect();
    Ok(slugs.iter().map(|slug| found.get(slug).copied().cloned()).collect())
}

pub(super) async fn find(store: &Store, slug: &str) -> Result<Project> {
    store.read().await?.project(slug).await?.ok_or_else(|| Error::not_found("project"))
}

pub(super) async fn add(
    journal: &Journal,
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
        require_second_factor: false,
    };
    tx.add_project(&mut project).await?;
    journal.record(tx, actor.did("project.created", &project.slug).within(project.key)).await?;
    Ok(project)
}
