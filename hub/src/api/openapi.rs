//! `/openapi.json`: the handlers' own annotations, plus what is true of all of them.

use std::sync::Arc;

use axum::{
    Router,
    http::{StatusCode, header},
    routing::get,
};
use bytes::Bytes;
use serde_json::{Value, json};
use utoipa::{PartialSchema, openapi::OpenApi};

use super::{
    app::{App, Routes},
    cookie, events,
    problem::Problem,
    query,
    schemas::{self, reference},
};
use crate::model::project::DEFAULT_SLUG;

/// Joins `parts` under one tag, which is a heading in viewers and a class in generated clients.
pub(super) fn tagged(tag: &str, parts: impl IntoIterator<Item = Routes>) -> Routes {
    let mut routes = parts.into_iter().fold(Routes::new(), Routes::merge);
    for path in routes.get_openapi_mut().paths.paths.values_mut() {
        let all = [&mut path.get, &mut path.post, &mut path.put, &mut path.patch, &mut path.delete];
        all.into_iter().flatten().for_each(|operation| operation.tags = Some(vec![tag.into()]));
    }
    routes
}

pub(super) fn route(generated: OpenApi, public_url: Option<&str>) -> Router<Arc<App>> {
    let mut document = complete(json!(generated));
    if let Some(url) = public_url {
        document["servers"] = json!([{ "url": url.trim_end_matches('/') }]);
    }
    let document = Bytes::from(document.to_string());
    Router::new().route(
        "/openapi.json",
        get(async || ([(header::CONTENT_TYPE, "application/json")], document)),
    )
}

fn complete(mut document: Value) -> Value {
    document["info"] = json!({
        "title": "Lanyard",
        "version": env!("CARGO_PKG_VERSION"),
        "description": "The HTTP API of a Lanyard hub. Errors are RFC 9457 problem documents \
            with a stable `code`. Later releases may add routes, fields and values of enums.",
        "license": { "name": env!("CARGO_PKG_LICENSE"), "identifier": env!("CARGO_PKG_LICENSE") },
    });
    document["components"]["responses"]["Problem"] = json!({
        "description": "The request was refused, or the hub could not carry it out.",
        "headers": {
            "Retry-After": {
                "description": "Seconds to wait, with 429 and 503.",
                "schema": { "type": "integer" },
            },
        },
        "content": { "application/problem+json": { "schema": reference("Problem") } },
    });
    let header = |what| json!({ "description": what, "schema": { "type": "string" } });
    document["components"]["headers"] = json!({
        query::IGNORED: header("The query parameters that were unknown or empty, and had no effect."),
        events::DELETED: header("Some events after `after` are past retention, up to this cursor."),
    });
    let bearer = |what| json!({ "type": "http", "scheme": "bearer", "description": what });
    document["components"]["securitySchemes"] = json!({
        "bearer": bearer("An API key (`lyk_…`), or the token of a login."),
        "header": {
            "type": "apiKey",
            "in": "header",
            "name": "X-Api-Key",
            "description": "The same, for proxies that drop `Authorization`.",
        },
        "cookie": {
            "type": "apiKey",
            "in": "cookie",
            "name": cookie::NAME,
            "description": "A browser's login. Changes also need `X-CSRF-Token`.",
        },
        "agent_token": bearer("An agent's token (`lya_…`)."),
        "enrollment_token": bearer("An enrolment token (`lye_…`)."),
    });
    document["security"] = json!([{ "bearer": [] }, { "header": [] }, { "cookie": [] }]);

    let mut schemas = document["components"]["schemas"].take();
    schemas["Problem"] = json!(Problem::schema());
    for (path, item) in document["paths"].as_object_mut().into_iter().flatten() {
        let operations = item.as_object_mut().into_iter().flat_map(|item| item.values_mut());
        operations.for_each(|operation| complete_operation(operation, &schemas));
        let names = path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
        item["parameters"] = names.map(path_parameter).collect();
    }
    document["components"]["schemas"] = schemas;
    schemas::suit_to_generators(&mut document);
    document
}

fn complete_operation(operation: &mut Value, schemas: &Value) {
    let parameters = operation["parameters"].as_array().into_iter().flatten();
    let in_query = Vec::from_iter(parameters.filter(|it| it["in"] == "query"));
    let reads_events = in_query.iter().any(|it| it["name"] == "tail");
    let headers = [(query::IGNORED, !in_query.is_empty()), (events::DELETED, reads_events)];
    for (status, response) in operation["responses"].as_object_mut().into_iter().flatten() {
        for (name, _) in headers.iter().filter(|(_, applies)| *applies) {
            response["headers"][name] = json!({ "$ref": format!("#/components/headers/{name}") });
        }
        if let Some(file) = response.pointer_mut("/content/application~1octet-stream") {
            file["schema"] = json!({ "type": "string", "format": "binary" });
        }
        if response["description"].as_str().is_none_or(str::is_empty) {
            let status = status.parse().ok();
            response["description"] = json!(status.as_ref().and_then(StatusCode::canonical_reason));
        }
    }
    for status in ["4XX", "503"] {
        operation["responses"][status] = json!({ "$ref": "#/components/responses/Problem" });
    }
    // No body at all reads as `{}`.
    let body = operation.pointer("/requestBody/content/application~1json/schema/$ref");
    if let Some((_, name)) = body.and_then(|target| target.as_str()?.rsplit_once('/')) {
        let has_required_fields = schemas[name]["required"].is_array();
        operation["requestBody"]["required"] = has_required_fields.into();
    }
}

fn path_parameter(name: &str) -> Value {
    let mut parameter = json!({
        "name": name,
        "in": "path",
        "required": true,
        "schema": { "type": "string", "minLength": 1 },
    });
    match name {
        "slug" => parameter["example"] = DEFAULT_SLUG.into(),
        "agent" => parameter["description"] = "Its id or name, or the prefix of a token.".into(),
        "user" => parameter["description"] = "An id or an email address.".into(),
        "purpose" => parameter["schema"] = reference("Purpose"),
        _ => {}
    }
    parameter
}
