//! `P/catalog` and `P/agents/{agent}/catalog`

use std::sync::Arc;

use axum::{Json, extract::State};
use serde::Serialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    caller::Allowed,
    extract::{Paging, Target},
    json_object::JsonObject,
};
use crate::{
    base::{Page, Result, Window},
    model::{CatalogEntry, scope::AgentsRead},
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(list_catalog)).routes(routes!(list_agent_catalog))
}

/// A command, in its agents' own words. Treat all of it as untrusted.
#[derive(Serialize, ToSchema)]
#[schema(as = CatalogEntry)]
pub(crate) struct EntryView {
    name: String,
    description: Option<String>,
    /// A JSON Schema for its arguments.
    #[schema(value_type = Option<JsonObject>)]
    input_schema: Option<Box<RawValue>>,
    /// The agents say that it changes nothing.
    read_only: bool,
    /// In a project's catalogue: how many agents describe it in just this way.
    #[serde(skip_serializing_if = "Option::is_none")]
    agents: Option<i64>,
}

impl From<CatalogEntry> for EntryView {
    fn from(
        CatalogEntry { name, description, input_schema, read_only, agents }: CatalogEntry,
    ) -> Self {
        let input_schema = input_schema.and_then(|text| RawValue::from_string(text).ok());
        Self { name, description, input_schema, read_only, agents: Some(agents) }
    }
}

/// List the commands that a project's agents have
///
/// They come by name. A name that agents describe in several ways comes once for each, the most
/// common first.
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/catalog",
    params(Paging),
    responses((status = 200, body = Page<EntryView>))
)]
async fn list_catalog(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsRead>,
    window: Window,
) -> Result<Json<Page<EntryView>>> {
    let page = app.fleet.catalogs.of_project(&caller.actor, caller.project.key, window).await?;
    Ok(Json(page.map(EntryView::from)))
}

/// List the commands that an agent has
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/agents/{agent}/catalog",
    responses((status = 200, body = Page<EntryView>))
)]
async fn list_agent_catalog(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsRead>,
    Target(agent): Target,
) -> Result<Json<Page<EntryView>>> {
    let items = app.fleet.catalogs.of_agent(&caller.actor, caller.project.key, &agent).await?;
    let page = Page { items, next: None };
    Ok(Json(page.map(|entry| EntryView { agents: None, ..entry.into() })))
}
