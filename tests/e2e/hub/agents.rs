//! Projects and agents over HTTP.

use lanyard_protocol::{AgentSecret, AgentToken};
use lanyard_tests::{Hub, Value, json, text};

use super::{connected, field, in_seconds};

async fn names(hub: &Hub, filter: &str, value: &str) -> Vec<Value> {
    field(&hub.get("P/agents").query(filter, value).await.items(), "name")
}

#[tokio::test]
async fn credential_is_shown_once() {
    let hub = Hub::start().await;
    let web = hub.mint_with(json!({"name": "web-1", "labels": {"role": "web"}})).await;
    web.token.parse::<AgentToken>().unwrap();
    web.secret.parse::<AgentSecret>().unwrap();
    let shown = hub.agent(&web.id).await;
    assert_eq!(shown, hub.agent("web-1").await);
    assert_eq!((&shown["status"], &shown["labels"]), (&json!("active"), &json!({"role": "web"})));
    for path in ["P/agents", "P/agents/web-1", "P/agents/web-1/credentials", "P/audit"] {
        let body = hub.get(path).await.ok().to_string();
        assert!(!body.contains(&web.token[21..]) && !body.contains(&web.secret), "{path}");
    }
}

#[tokio::test]
async fn bad_body_is_refused_naming_the_field() {
    let hub = Hub::start().await;
    for (body, cause) in [
        (json!({}), "name"),
        (json!({"name": ""}), "name"),
        (json!({"name": "x".repeat(65)}), "name"),
        (json!({"name": "a\nb"}), "name"),
        (json!({"name": "a", "lables": {}}), "lables"),
        (json!({"name": "a", "labels": {"role": 1}}), "labels"),
        (json!({"name": "a", "expires_at": "soon"}), "expires_at"),
        (json!({"name": "a", "expires_at": in_seconds(-60)}), "expires_at"),
        (json!({"name": "a", "policy": {"allowed_addresses": ["x"]}}), "allowed_addresses"),
        (json!({"name": "a", "policy": {"events_per_second": 0}}), "events_per_second"),
    ] {
        let detail = hub.post("P/agents", body).await.problem(400, "invalid_body");
        assert!(detail.contains(cause), "{cause}: {detail}");
    }
    let raw = |body: Vec<u8>| {
        hub.request("POST", "P/agents").header("content-type", "application/json").body(body)
    };
    raw(b"{\"name\":".into()).await.problem(400, "invalid_body");
    raw(vec![b'['; 10_000]).await.problem(400, "invalid_body");
    assert!(hub.get("P/agents").await.items().is_empty());
}

#[tokio::test]
async fn unknown_routes_methods_and_parameters_get_problem_documents() {
    let hub = Hub::start().await;
    hub.get("/v1/nothing").await.problem(404, "not_found");
    hub.get("P/agents/nobody").await.problem(404, "not_found");
    hub.get("P/agents/%00").await.problem(404, "not_found");
    hub.request("PUT", "P/agents").await.problem(405, "method_not_allowed");
    hub.anonymous().get("P/agents").await.problem(401, "unauthenticated");
    for query in ["limit=0", "limit=1001", "after=junk", "status=odd", "selector==", "online=2"] {
        hub.get(&format!("P/agents?{query}")).await.problem(400, "invalid_body");
    }
}

#[tokio::test]
async fn name_is_taken_until_its_agent_is_revoked() {
    let hub = Hub::start().await;
    let (first, _) = (hub.mint("web-1").await, hub.mint("web-2").await);
    hub.post("P/agents", json!({"name": "web-1"})).await.problem(409, "conflict");
    hub.patch("P/agents/web-2", json!({"name": "web-1"})).await.problem(409, "conflict");
    hub.revoke("web-1").await;
    let second = hub.mint("web-1").await;
    assert_eq!(hub.agent("web-1").await["id"], second.id);
    assert_eq!(hub.agent(&first.id).await["status"], "revoked");
}

#[tokio::test]
async fn list_is_paged_and_filtered() {
    let hub = Hub::start().await;
    let a = hub.mint_with(json!({"name": "a", "labels": {"role": "web", "zone": "eu"}})).await;
    hub.mint_with(json!({"name": "b", "labels": {"role": "web", "canary": ""}})).await;
    hub.mint_with(json!({"name": "c_1", "labels": {"role": "db"}})).await;
    hub.mint("d'é").await;
    let _agent = hub.connect(&a).await;
    hub.freeze("b").await;
    hub.revoke("c_1").await;

    let page = hub.get("P/agents?limit=3").await;
    assert_eq!(field(&page.items(), "name"), ["a", "b", "c_1"]);
    let rest = hub.get("P/agents?limit=3").query("after", &text(&page.json["next"])).await;
    assert_eq!(field(&rest.items(), "name"), ["d'é"]);
    assert_eq!(rest.json["next"], Value::Null);

    assert_eq!(names(&hub, "selector", "role=web").await, ["a", "b"]);
    assert_eq!(names(&hub, "selector", "role=web,zone!=eu").await, ["b"]);
    assert_eq!(names(&hub, "selector", "canary").await, ["b"]);
    assert_eq!(names(&hub, "selector", "!role").await, ["d'é"]);
    assert_eq!(names(&hub, "status", "active").await, ["a", "d'é"]);
    assert_eq!(names(&hub, "status", "frozen").await, ["b"]);
    assert_eq!(names(&hub, "online", "true").await, ["a"]);
    assert_eq!(names(&hub, "online", "false").await.len(), 3);
    assert_eq!(names(&hub, "search", "'").await, ["d'é"]);
    assert_eq!(names(&hub, "search", "_").await, ["c_1"]);
    assert_eq!(names(&hub, "search", "%").await.len(), 0);
    assert_eq!(names(&hub, "search", &a.id).await, ["a"]);
    assert_eq!(
        hub.get("P/fleet").await.ok(),
        json!({"agents": 4, "online": 1, "frozen": 1, "revoked": 1, "expired": 0, "flagged": 0})
    );
}

#[tokio::test]
async fn patch_replaces_the_fields_that_it_names() {
    let hub = Hub::start().await;
    let body = json!({"name": "a", "labels": {"role": "web"}, "expires_at": in_seconds(3600)});
    hub.mint_with(body).await;
    let changed =
        hub.patch("P/agents/a", json!({"name": "b", "labels": {"zone": "eu"}})).await.ok();
    assert_eq!(changed["labels"], json!({"zone": "eu"}));
    assert!(changed["expires_at"].is_string());
    assert_eq!(names(&hub, "selector", "zone=eu,!role").await, ["b"]);
    let lifted = hub.patch("P/agents/b", json!({"expires_at": null})).await.ok();
    assert_eq!((&lifted["expires_at"], &lifted["labels"]), (&Value::Null, &changed["labels"]));
}

#[tokio::test]
async fn projects_do_not_see_each_others_things() {
    let (hub, web, mut agent) = connected().await;
    agent.emit("secret", &json!(1)).await;
    let command = hub.send_command("web-1", json!({"name": "restart"})).await;
    hub.post("/v1/projects", json!({"slug": "other"})).await.expect(201);
    hub.post("/v1/projects", json!({"slug": "other"})).await.problem(409, "conflict");
    hub.post("/v1/projects", json!({"slug": "No/Good"})).await.problem(400, "invalid_body");
    assert_eq!(field(&hub.get("/v1/projects").await.items(), "slug"), ["default", "other"]);

    let other = hub.in_project("other");
    for list in ["P/agents", "P/events", "P/commands"] {
        assert!(other.get(list).await.items().is_empty(), "{list}");
    }
    for path in [
        format!("P/agents/{}", web.id),
        format!("P/events?agent={}", web.id),
        format!("P/commands/{command}"),
    ] {
        other.get(&path).await.problem(404, "not_found");
    }
    other.delete(&format!("P/agents/{}", web.id)).await.problem(404, "not_found");
    other.request("POST", &format!("P/commands/{command}/cancel")).await.problem(404, "not_found");
    other.mint("web-1").await;
    hub.in_project("none").get("P/agents").await.problem(404, "not_found");
}

#[tokio::test]
async fn public_look_up_shows_only_agents_that_are_marked() {
    let (hub, web, _agent) = connected().await;
    let look_up = |id: &str| hub.anonymous().get(&format!("/.well-known/agent/{id}"));
    look_up(&web.id).await.problem(404, "not_found");
    hub.patch("P/agents/web-1", json!({"public": true})).await.ok();
    let expected = json!({"id": web.id, "name": "web-1", "status": "active", "online": true});
    assert_eq!(look_up(&web.id).await.ok(), expected);
    look_up("web-1").await.problem(404, "not_found");
    hub.revoke("web-1").await;
    let revoked = look_up(&web.id).await.ok();
    assert_eq!((&revoked["status"], &revoked["online"]), (&json!("revoked"), &json!(false)));
}

#[tokio::test]
async fn public_look_ups_are_limited_for_each_address() {
    let hub = Hub::start().await;
    let mut answered = 0;
    let limited = loop {
        let reply = hub.anonymous().get("/.well-known/agent/agt_0").await;
        if reply.status != 404 || answered > 400 {
            break reply;
        }
        answered += 1;
    };
    limited.problem(429, "rate_limited");
    assert!(answered >= 120, "{answered}");
}

#[tokio::test]
async fn each_change_to_an_agent_is_audited() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    hub.patch("P/agents/web-1", json!({"labels": {"a": "b"}})).await.ok();
    hub.freeze("web-1").await;
    hub.rotate("web-1", 0).await;
    hub.unfreeze("web-1").await;
    hub.revoke("web-1").await;
    let mut actions = field(&hub.get("P/audit").query("target", &web.id).await.items(), "action");
    assert_eq!(actions[0], "agent.revoked");
    actions.dedup();
    assert_eq!(actions.len(), 6, "{actions:?}");
}
