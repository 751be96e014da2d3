//! `/openapi.json`: the handlers' own annotations, plus what is true of all of them.

use axum::{Router, http::header, routing::get};
use bytes::Bytes;
use serde_json::{Value, json};
use utoipa::{PartialSchema, openapi::OpenApi};

use super::problem::Problem;
use crate::Hub;

pub(super) fn route(generated: OpenApi) -> Router<Hub> {
    let document = Bytes::from(complete(json!(generated)).to_string());
    Router::new().route(
        "/openapi.json",
        get(async || ([(header::CONTENT_TYPE, "application/json")], document)),
    )
}

fn complete(mut document: Value) -> Value {
    document["info"] = json!({
        "title": "Lanyard",
        "version": env!("CARGO_PKG_VERSION"),
        "description": "The HTTP API of a Lanyard hub. Errors are RFC 9457 problem documents with a stable `code`.",
        "license": { "name": env!("CARGO_PKG_LICENSE"), "identifier": env!("CARGO_PKG_LICENSE") },
    });
    document["components"]["schemas"]["Problem"] = json!(Problem::schema());
    document["components"]["responses"]["Problem"] = json!({
        "description": "The request was refused, or the hub could not carry it out.",
        "content": { "application/problem+json": { "schema": { "$ref": "#/components/schemas/Problem" } } },
    });
    document["components"]["securitySchemes"] = json!({
        "bearer": { "type": "http", "scheme": "bearer" },
        "header": { "type": "apiKey", "in": "header", "name": "X-Api-Key" },
    });
    document["security"] = json!([{ "bearer": [] }, { "header": [] }]);

    for (path, item) in document["paths"].as_object_mut().into_iter().flatten() {
        for operation in item.as_object_mut().into_iter().flat_map(|item| item.values_mut()) {
            for status in ["4XX", "503"] {
                operation["responses"][status] =
                    json!({ "$ref": "#/components/responses/Problem" });
            }
        }
        let names = path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
        let parameter = |name| json!({ "name": name, "in": "path", "required": true, "schema": { "type": "string", "minLength": 1 } });
        item["parameters"] = names.map(parameter).collect();
    }
    document
}
