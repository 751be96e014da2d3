//! What generators of clients need of the document.

use lanyard_tests::{Hub, Value};

/// Every object in `value`, with the pointer to it.
fn objects<'a>(pointer: String, value: &'a Value, found: &mut Vec<(String, &'a Value)>) {
    for (key, inner) in value.as_object().into_iter().flatten() {
        objects(format!("{pointer}/{key}"), inner, found);
    }
    for (index, inner) in value.as_array().into_iter().flatten().enumerate() {
        objects(format!("{pointer}/{index}"), inner, found);
    }
    found.extend(value.is_object().then_some((pointer, value)));
}

#[tokio::test]
async fn the_document_has_plain_names_no_rust_and_no_defaults() {
    let document = Hub::start().await.get("/openapi.json").await.ok();
    let mut all = Vec::new();
    objects(String::new(), &document, &mut all);
    for (pointer, object) in all {
        assert!(object.get("default").is_none(), "{pointer}: clients would always send it");
        let description = object["description"].as_str().unwrap_or_default();
        for rust in ["[`", "`None`", "`Some", "`Debug`", "`Display`", "::new", "serialise"] {
            assert!(!description.contains(rust), "{pointer}: {description}");
        }
        let target = object["$ref"].as_str().and_then(|target| target.rsplit('/').next());
        assert!(!target.is_some_and(|name| name.contains('_')), "{pointer}: {target:?}");
        // A generator has to make up a name for such a type: `AgentChangeLabelsType0`.
        let is_optional =
            object["type"].as_array().is_some_and(|all| all.contains(&"object".into()));
        assert!(!is_optional, "{pointer} needs a schema of its own");
    }
}

#[tokio::test]
async fn a_backup_also_comes_in_the_type_that_every_generator_knows() {
    let (hub, bytes) = (Hub::builder().sqlite().start().await, "application/octet-stream");
    let document = hub.get("/openapi.json").await.ok();
    let content = &document["paths"]["/v1/backup"]["post"]["responses"]["200"]["content"];
    assert_eq!(content[bytes]["schema"]["format"], "binary");
    let backup = hub.request("POST", "/v1/backup").header("accept", bytes).await;
    assert_eq!(backup.header("content-type"), Some(bytes));
    assert!(backup.bytes.starts_with(b"SQLite format 3"));
}
