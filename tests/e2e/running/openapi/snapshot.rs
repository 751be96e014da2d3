//! The snapshots of `/openapi.json` are what programs have been written against.

use std::{fs, sync::LazyLock};

use lanyard_tests::{Hub, Value, json, repository};

use super::compatibility::breaks;

/// One for each release, under `tests/fixtures`.
const SNAPSHOTS: [&str; 2] = ["openapi.json", "v2/openapi.json"];

fn snapshot(name: &str) -> Value {
    let file = repository().join("tests/fixtures").join(name);
    serde_json::from_slice(&fs::read(file).unwrap()).unwrap()
}

#[tokio::test]
async fn the_api_keeps_every_promise_of_each_snapshot() {
    let today = Hub::start().await.get("/openapi.json").await.ok();
    for name in SNAPSHOTS {
        let found = breaks(&snapshot(name), &today);
        assert!(found.is_empty(), "this would break clients of {name}:\n{}", found.join("\n"));
    }
}

/// The first snapshot with only a few paths, which keeps the tests of the comparison quick.
static AGENTS: LazyLock<Value> = LazyLock::new(|| {
    let mut document = snapshot(SNAPSHOTS[0]);
    let kept = ["/agents", "/agents/{agent}", "/agents/{agent}/rotate"];
    let paths = document["paths"].as_object_mut().unwrap();
    paths.retain(|path, _| kept.iter().any(|end| path.ends_with(end)));
    document
});

/// [`AGENTS`] against itself with one field set, or removed if `value` is null. In `pointer`,
/// `S` is the schemas and `A` the path of a project's agents.
fn breaks_with(pointer: &str, value: Value) -> String {
    let pointer = pointer
        .replace("S/", "/components/schemas/")
        .replace("A/", "/paths/~1v1~1projects~1{slug}~1agents/");
    let (parent, key) = pointer.rsplit_once('/').unwrap();
    let mut changed = AGENTS.clone();
    match (changed.pointer_mut(parent).expect(parent), value) {
        (Value::Array(list), value) => list.push(value),
        (object, Value::Null) => drop(object.as_object_mut().unwrap().remove(key).expect(key)),
        (object, value) => object[key] = value,
    }
    breaks(&AGENTS, &changed).join("\n")
}

#[test]
fn a_change_that_would_break_a_client_is_caught() {
    let zone = json!({"name": "zone", "in": "query", "required": true, "schema": {}});
    for (pointer, value, complaint) in [
        ("A/post", Value::Null, "agents is gone"),
        ("A/post/operationId", json!("mint"), "another operationId"),
        ("A/post/responses/201", Value::Null, "201 is gone"),
        ("A/post/security", json!([{"bearer": []}]), "no longer takes a credential"),
        ("A/get/parameters", json!([]), "\"selector\" is gone"),
        ("A/get/parameters/-", zone, "needs the parameter \"zone\""),
        ("/components/securitySchemes/header/name", json!("X-Key"), "sent in another way"),
        ("S/NewAgent/properties/labels", Value::Null, "body.labels is gone"),
        ("S/NewAgent/required/-", json!("labels"), "needs \"labels\""),
        ("S/NewAgent/properties/name/maxLength", json!(63), "stricter maxLength"),
        ("S/NewAgent/properties/name/minLength", json!(2), "stricter minLength"),
        ("S/NewAgent/properties/name/pattern", json!("^a"), "stricter pattern"),
        ("S/NewAgent/properties/name/enum", json!(["a"]), "stricter enum"),
        ("S/AgentChange/properties/public/type", json!("boolean"), "no longer takes \"null\""),
        ("S/AgentRotation/properties/grace_seconds/default", json!(0), "another default"),
        ("S/AgentRotation/properties/grace_seconds/default", Value::Null, "another default"),
        ("S/Agent/properties/online", Value::Null, "201.online is gone"),
        ("S/Agent/properties/online/type", json!("string"), "may now be \"string\""),
        ("S/Agent/properties/name/type", json!(["string", "null"]), "may now be \"null\""),
        ("S/Agent/required", json!([]), "may now lack \"id\""),
        ("S/AgentStatus/enum", json!(["active"]), "has lost \"frozen\""),
        ("S/Timestamp/format", json!("date"), "another format"),
        ("S/Problem/properties/code", Value::Null, "4XX.code is gone"),
    ] {
        let found = breaks_with(pointer, value);
        assert!(found.contains(complaint), "{pointer}: {found}");
    }
}

#[test]
fn additions_and_looser_demands_pass() {
    for (pointer, value) in [
        ("A/put", json!({"operationId": "replace_agents"})),
        ("A/get/summary", json!("Reworded")),
        ("A/get/parameters/-", json!({"name": "zone", "in": "query", "schema": {}})),
        ("A/post/responses/202", json!({"description": "Later"})),
        ("S/NewAgent/properties/zone", json!({"type": "string"})),
        ("S/NewAgent/properties/name/maxLength", json!(128)),
        ("S/NewAgent/properties/name/type", json!(["string", "null"])),
        ("S/NewAgent/required", json!([])),
        ("S/Agent/properties/zone", json!({"type": "string"})),
        ("S/AgentStatus/enum/-", json!("asleep")),
    ] {
        assert_eq!(breaks_with(pointer, value), "", "{pointer}");
    }
}
