//! Wherever a thing is named, its id, name and prefix all work, and an unknown one is said to be.

use lanyard_tests::{Api, Hub, Value, json, text};

use crate::running::receiver::{ALLOW_LOOPBACK, Receiver};

const PASSWORD: &str = "a long enough password";

async fn create(api: &Api, path: &str, body: Value) -> Value {
    api.post(path, body).await.expect(201)
}

/// The actions of the project's entries that have `name` as their `field`, oldest first.
async fn actions(api: &Api, field: &str, name: &str) -> Vec<String> {
    let entries = api.get("P/audit").query(field, name).await.items();
    entries.iter().rev().map(|entry| text(&entry["action"])).collect()
}

#[tokio::test]
async fn a_leaked_keys_doings_are_found_also_after_it_is_rotated_and_revoked() {
    let hub = Hub::start().await;
    let key = create(&hub, "/v1/api-keys", json!({"name": "ci"})).await;
    let (id, leaked) = (text(&key["id"]), text(&key["key"]));
    assert!(actions(&hub, "actor", "ci").await.is_empty());
    hub.with_key(&leaked).mint("planted").await;
    hub.post("/v1/api-keys/ci/rotate", json!({"grace_seconds": 0})).await.ok();

    let old = format!("/v1/api-keys/{}", &leaked[..20]);
    assert_eq!(hub.get(&old).await.ok()["id"], id);
    assert!(hub.delete(&old).await.problem(404, "not_found").contains(&id));
    hub.delete("/v1/api-keys/ci").await.expect(204);
    for name in [&id, "ci", &leaked[..20], &leaked[..32], &format!("{}…", &leaked[..20])] {
        assert_eq!(actions(&hub, "actor", name).await, ["agent.created"], "{name}");
        let table = hub.cli(&["audit", "list", "--all", "--target", name]).await.ok();
        assert_eq!(table.lines().count(), 4, "{name}");
    }
    for flag in ["--actor", "--target"] {
        for unknown in ["cj", "lyk_0000000000000000", "key_00000000000000000000", &leaked[..12]] {
            hub.cli(&["audit", "list", flag, unknown]).await.expect(1).fails_with("is unknown");
        }
    }
    assert!(actions(&hub, "actor", "anonymous").await.is_empty());
}

#[tokio::test]
async fn a_name_in_the_audit_log_stands_for_every_agent_that_ever_had_it() {
    let hub = Hub::start().await;
    let first = hub.mint("web \"1\"").await;
    hub.revoke(&first.id).await;
    let second = hub.mint(&first.name).await;
    hub.patch(&format!("P/agents/{}", second.id), json!({"name": "web-2"})).await.ok();
    hub.mint("decoy").await;
    hub.patch("P/agents/decoy", json!({"labels": {"name": first.name}})).await.ok();

    let all = ["agent.created", "agent.revoked", "agent.created", "agent.updated"];
    assert_eq!(actions(&hub, "target", &first.name).await, all);
    assert_eq!(actions(&hub, "target", &first.token[..20]).await, all[..2]);
    assert_eq!(actions(&hub, "target", "web-2").await, all[2..]);
    assert_eq!(hub.agent(&second.token[..25]).await["name"], "web-2");
    hub.post("P/agents", json!({"name": &second.token[..25]})).await.problem(400, "invalid_body");
}

#[tokio::test]
async fn people_invitations_webhooks_and_projects_are_named_too() {
    let (hub, receiver) = (Hub::with(&ALLOW_LOOPBACK).await, Receiver::start().await);
    let invited = create(&hub, "P/invitations", json!({"email": "dev@example.com"})).await;
    let acceptance = json!({"token": invited["token"], "password": PASSWORD, "name": "Dev"});
    hub.post("/v1/invitations/accept", acceptance).await.ok();
    assert_eq!(actions(&hub, "actor", "Dev").await, ["member.joined"]);
    hub.delete("/v1/users/dev@example.com").await.expect(204);
    let history = ["invitation.created", "member.joined", "member.removed"];
    assert_eq!(actions(&hub, "target", "Dev@Example.com").await, history);

    create(&hub, "P/invitations", json!({"email": "late@example.com"})).await;
    hub.cli(&["members", "withdraw", "Late@example.com"]).await.ok();
    assert!(hub.get("P/invitations").await.items().is_empty());

    let url = receiver.url.as_str();
    let webhook = json!({"url": url, "description": "pager", "types": ["agent.frozen"]});
    let id = create(&hub, "P/webhooks", webhook).await["id"].take();
    assert_eq!(hub.cli(&["webhooks", "show", url, "--json"]).await.json()["id"], id);
    hub.delete("P/webhooks/pager").await.expect(204);
    assert_eq!(actions(&hub, "target", &text(&id)).await, ["webhook.created", "webhook.deleted"]);
    assert_eq!(actions(&hub, "target", "Default").await, ["project.created"]);
}

#[tokio::test]
async fn an_enrolment_token_goes_by_its_name_and_prefix() {
    let hub = Hub::start().await;
    let token = text(&create(&hub, "P/enrollment-tokens", json!({"name": "fleet"})).await["token"]);
    create(&hub.with_key(&token), "/v1/enroll", json!({"name": "web-1"})).await;
    hub.cli(&["enrollment-tokens", "revoke", &token]).await.expect(2).fails_with(&token[..20]);
    hub.delete("P/enrollment-tokens/fleet").await.expect(204);
    let bulk =
        |name: &str| hub.post("P/bulk/revoke", json!({"enrollment_token": name, "dry_run": true}));
    for name in ["fleet", &token[..20], &token[..30]] {
        assert_eq!(hub.get("P/agents").query("enrollment_token", name).await.items().len(), 1);
        assert_eq!(bulk(name).await.ok()["count"], 1);
        assert_eq!(actions(&hub, "actor", name).await, ["agent.created"]);
        assert_eq!(actions(&hub, "target", name).await.len(), 2);
    }
    hub.get("P/agents?enrollment_token=fleat").await.problem(404, "not_found");

    // The revoked one's agents may well be those that are meant.
    create(&hub, "P/enrollment-tokens", json!({"name": "fleet"})).await;
    bulk("fleet").await.problem(409, "conflict");
}

#[tokio::test]
async fn a_name_that_several_keys_have_changes_none_of_them() {
    let hub = Hub::start().await;
    create(&hub, "/v1/projects", json!({"slug": "other"})).await;
    let here = create(&hub, "/v1/api-keys", json!({"name": "ci", "project": "default"})).await;
    let there = create(&hub, "/v1/api-keys", json!({"name": "ci", "project": "other"})).await;
    let detail = hub.delete("/v1/api-keys/ci").await.problem(409, "conflict");
    assert!(detail.contains(&text(&here["id"])) && detail.contains(&text(&there["id"])));

    hub.cli(&["api-keys", "revoke", "ci", "--project", "other"]).await.ok();
    let left = hub.get("/v1/api-keys/ci").await.ok();
    assert_eq!((&left["id"], &left["status"]), (&here["id"], &json!("active")));
}

#[tokio::test]
async fn a_projects_admin_learns_no_name_from_outside_it() {
    let hub = Hub::start().await;
    create(&hub, "/v1/projects", json!({"slug": "other"})).await;
    let far = hub.in_project("other").mint("far").await;
    let idle = create(&hub, "/v1/api-keys", json!({"name": "idle"})).await;
    let invited =
        create(&hub.in_project("other"), "P/invitations", json!({"email": "a@example.com"})).await;
    hub.post("/v1/invitations/accept", json!({"token": invited["token"], "password": PASSWORD}))
        .await
        .ok();
    let admin = create(&hub, "/v1/api-keys", json!({"name": "own", "project": "default"})).await;
    let admin = hub.with_key(&text(&admin["key"]));

    let prefix = text(&idle["prefix"]);
    for name in ["far", &far.id, &far.token[..20], "idle", &prefix, "a@example.com", "other"] {
        admin.get("P/audit").query("target", name).await.problem(404, "not_found");
    }
    for name in ["idle", &prefix] {
        let detail = admin.delete(&format!("/v1/api-keys/{name}")).await.problem(404, "not_found");
        assert_eq!(detail, "There is no such API key.");
    }
    // This key has acted in the project, whose log shows its name.
    assert_eq!(actions(&admin, "actor", "admin").await, ["api_key.created"]);
}
