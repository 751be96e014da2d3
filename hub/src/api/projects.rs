//! `/v1/projects`

use std::sync::Arc;

use axum::{Json, extract::State, http::StatusCode};
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    body::Body,
    caller::{Allowed, Caller, HubWide},
    extract::Paging,
};
use crate::{
    base::{Page, Result, Window},
    model::{
        Project,
        scope::{AgentsRead, HubManage, ProjectWrite},
    },
    operators::projects::{NewProject, ProjectChange},
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create_project, list_projects))
        .routes(routes!(show_project, update_project))
}

/// Create a project
#[utoipa::path(
    post,
    path = "/v1/projects",
    request_body = NewProject,
    responses((status = 201, body = Project))
)]
async fn create_project(
    State(app): State<Arc<App>>,
    caller: HubWide<HubManage>,
    Body(new): Body<NewProject>,
) -> Result<(StatusCode, Json<Project>)> {
    let project = app.operators.projects.create(&caller.actor, new).await?;
    Ok((StatusCode::CREATED, Json(project)))
}

/// List the caller's projects
#[utoipa::path(
    get,
    path = "/v1/projects",
    params(Paging),
    responses((status = 200, body = Page<Project>))
)]
async fn list_projects(
    State(app): State<Arc<App>>,
    caller: Caller,
    window: Window,
) -> Result<Json<Page<Project>>> {
    app.operators.projects.list(&caller.principal, window).await.map(Json)
}

/// Show a project
#[utoipa::path(get, path = "/v1/projects/{slug}", responses((status = 200, body = Project)))]
async fn show_project(caller: Allowed<AgentsRead>) -> Json<Project> {
    Json(caller.project)
}

/// Rename a project, set its default policy, or require a second factor in it
#[utoipa::path(
    patch,
    path = "/v1/projects/{slug}",
    request_body = ProjectChange,
    responses((status = 200, body = Project))
)]
async fn update_project(
    State(app): State<Arc<App>>,
    caller: Allowed<ProjectWrite>,
    Body(change): Body<ProjectChange>,
) -> Result<Json<Project>> {
    let Allowed { principal, actor, project, .. } = &caller;
    app.operators.projects.update(principal, actor, project.key, change).await.map(Json)
}
