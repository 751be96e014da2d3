//! `/console/`: the files of `hub/console`, from the binary.
//!
//! Every address here and in those files is relative, since the hub cannot know its path prefix:
//! a proxy may have stripped it.

use std::sync::{Arc, LazyLock};

use axum::{
    Json, Router,
    extract::{OriginalUri, State},
    http::{HeaderMap, HeaderName, StatusCode, Uri, header},
    response::{IntoResponse, Redirect, Response},
    routing::get,
};
use include_dir::{Dir, DirEntry, include_dir};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::{app::App, extract::text};
use crate::base::{Error, Result};

static FILES: Dir = include_dir!("$CARGO_MANIFEST_DIR/console");

/// Of all the files together.
static ETAG: LazyLock<String> = LazyLock::new(|| {
    format!("\"{}\"", hex::encode(&digest(&FILES, Sha256::new()).finalize()[..16]))
});

/// With Trusted Types required and no policy allowed, the browser refuses to parse any string as
/// markup. So a mistake in a page cannot turn what an agent wrote into elements.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

const HEADERS: [(HeaderName, &str); 3] = [
    (header::CONTENT_SECURITY_POLICY, POLICY),
    (header::REFERRER_POLICY, "no-referrer"),
    // Kept, but checked before each use, so that an upgrade shows at the next reload.
    (header::CACHE_CONTROL, "no-cache"),
];

pub(super) fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/console", get(async || Redirect::temporary("console/")))
        .route("/console/", get(file))
        .route("/console/settings.json", get(settings))
        .route("/console/{*path}", get(file))
}

/// Leads from the hub's base URL to the console. That is not a route, because an application that
/// merges the hub's router into its own may have one at `/`.
pub(super) async fn fallback(uri: Uri, OriginalUri(original): OriginalUri) -> Result<Redirect> {
    if uri.path() != "/" {
        return Err(Error::not_found("route"));
    }
    Ok(match original.path().rsplit('/').next() {
        Some("") | None => Redirect::temporary("console/"),
        Some(prefix) => Redirect::temporary(&format!("./{prefix}/console/")),
    })
}

async fn file(uri: Uri, headers: HeaderMap) -> Result<Response> {
    let path = uri.path().strip_prefix("/console/").filter(|path| !path.is_empty());
    let path = path.unwrap_or("index.html");
    let (file, media_type) =
        FILES.get_file(path).zip(media_type(path)).ok_or_else(|| Error::not_found("file"))?;
    let etag = [(header::ETAG, ETAG.as_str())];
    // A proxy that compresses makes the tag weak, by putting `W/` before it.
    if text(&headers, "if-none-match").is_some_and(|tags| tags.contains(ETAG.as_str())) {
        return Ok((StatusCode::NOT_MODIFIED, HEADERS, etag).into_response());
    }
    Ok((HEADERS, etag, [(header::CONTENT_TYPE, media_type)], file.contents()).into_response())
}

async fn settings(State(app): State<Arc<App>>) -> Json<Value> {
    Json(json!({ "public_url": app.public_url, "ca_cert": app.operators.auto_tls.ca_cert() }))
}

fn media_type(path: &str) -> Option<&'static str> {
    match path.rsplit_once('.')?.1 {
        "html" => Some("text/html; charset=utf-8"),
        "js" => Some("text/javascript; charset=utf-8"),
        "css" => Some("text/css; charset=utf-8"),
        "svg" => Some("image/svg+xml"),
        _ => None,
    }
}

fn digest(dir: &Dir, hash: Sha256) -> Sha256 {
    dir.entries().iter().fold(hash, |hash, entry| match entry {
        DirEntry::Dir(dir) => digest(dir, hash),
        DirEntry::File(file) => hash.chain_update(file.contents()),
    })
}
