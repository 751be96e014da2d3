//! `/v1/projects`

use axum::{Json, extract::State, http::StatusCode};
use utoipa_axum::routes;

use super::{
    Routes,
    body::Body,
    caller::{Allowed, Caller, HubWide},
    extract::Paging,
};
use crate::{
    base::{Page, Result, Window},
    hub::Hub,
    model::{
        Project,
        scope::{AgentsRead, HubManage, ProjectWrite},
    },
    projects::{self, NewProject, ProjectChange},
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create_project, list_projects))
        .routes(routes!(show_project, update_project))
}

/// Create a project
#[utoipa::path(post, path = "/v1/projects", request_body = NewProject, responses((status = 201, body = Project)))]
async fn create_project(
    State(hub): State<Hub>,
    caller: HubWide<HubManage>,
    Body(new): Body<NewProject>,
) -> Result<(StatusCode, Json<Project>)> {
    let mut tx = hub.store().write().await?;
    let project = projects::add(&hub.keys(), &mut tx, &caller.actor, new).await?;
    tx.commit().await?;
    Ok((StatusCode::CREATED, Json(project)))
}

/// List the caller's projects
#[utoipa::path(get, path = "/v1/projects", params(Paging), responses((status = 200, body = Page<Project>)))]
async fn list_projects(
    State(hub): State<Hub>,
    caller: Caller,
    window: Window,
) -> Result<Json<Page<Project>>> {
    let mut db = hub.store().read().await?;
    let own = caller.principal.projects.keys().copied().filter(|key| key.cursor() > window.above());
    let rows = match caller.principal.hub_wide {
        Some(_) => db.projects(window).await?,
        None => db.projects_among(own).await?,
    };
    Ok(Json(Page::of(rows, window, |project| project.key.cursor())))
}

/// Show a project
#[utoipa::path(get, path = "/v1/projects/{slug}", responses((status = 200, body = Project)))]
async fn show_project(caller: Allowed<AgentsRead>) -> Json<Project> {
    Json(caller.project)
}

/// Rename a project or set its default policy
#[utoipa::path(patch, path = "/v1/projects/{slug}", request_body = ProjectChange, responses((status = 200, body = Project)))]
async fn update_project(
    State(hub): State<Hub>,
    caller: Allowed<ProjectWrite>,
    Body(change): Body<ProjectChange>,
) -> Result<Json<Project>> {
    projects::update(&hub, &caller.actor, caller.project.key, change).await.map(Json)
}
