//! `/openapi.json`

mod clients;
mod compatibility;
mod generated;
mod snapshot;

use std::collections::BTreeSet;

use lanyard_tests::{Hub, Value};

fn references<'a>(value: &'a Value, found: &mut BTreeSet<&'a str>) {
    found.extend(value.get("$ref").and_then(Value::as_str));
    let fields = value.as_object().into_iter().flat_map(|object| object.values());
    fields.chain(value.as_array().into_iter().flatten()).for_each(|inner| references(inner, found));
}

#[tokio::test]
async fn the_document_is_whole() {
    let document = Hub::start().await.anonymous().get("/openapi.json").await.ok();
    let mut found = BTreeSet::new();
    references(&document, &mut found);
    assert!(found.contains("#/components/schemas/Agent"));
    found.retain(|reference| document.pointer(&reference[1..]).is_none());
    assert!(found.is_empty(), "dangling: {found:?}");

    // Generated clients name their methods after these.
    let mut ids = BTreeSet::new();
    for (path, item) in document["paths"].as_object().unwrap() {
        for (method, operation) in
            item.as_object().unwrap().iter().filter(|it| it.0 != "parameters")
        {
            assert!(operation["summary"].is_string(), "{method} {path} has no summary");
            assert!(operation["tags"][0].is_string(), "{method} {path} has no tag");
            for response in operation["responses"].as_object().unwrap().values() {
                let is_described = response["description"].is_string();
                assert!(is_described || response["$ref"].is_string(), "{method} {path}");
            }
            assert!(ids.insert(operation["operationId"].as_str().unwrap()), "{method} {path}");
        }
    }
}

#[tokio::test]
async fn the_document_names_the_public_url_with_its_prefix() {
    let hub = Hub::with(&["--public-url", "https://hub.example.com/lanyard/"]).await;
    let document = hub.get("/openapi.json").await.ok();
    assert_eq!(document["servers"][0]["url"], "https://hub.example.com/lanyard");
}
