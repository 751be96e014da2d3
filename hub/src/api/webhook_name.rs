//! A webhook has no name of its own, so people call it by its description or its URL.

use axum::http::request::Parts;

use super::{app::App, extract::path_parameter};
use crate::{
    base::{Error, Result, Window},
    model::{Actor, reference},
};

/// The id of the webhook that the path names. The caller must have been checked.
pub(super) async fn webhook_id(parts: &mut Parts, app: &App) -> Result<String> {
    let text = path_parameter(parts, Some("id")).await?;
    if reference::is_id(&text, "whk") {
        return Ok(text);
    }
    let project = parts.extensions.get::<Actor>().and_then(|actor| actor.permit.as_ref()?.project);
    let project = project.ok_or_else(|| Error::not_found("webhook"))?;
    // All of a project's webhooks fit in one page.
    let mut named = app.webhooks.subscriptions.list(project, Window::new(None, None)?).await?.items;
    named.retain(|webhook| webhook.description == text || webhook.url == text);
    Ok(reference::the_one("webhook", named, |webhook| &webhook.id)?.id)
}
