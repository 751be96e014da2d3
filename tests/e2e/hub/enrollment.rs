//! Enrolment tokens: each use yields a credential of its own.

use futures_util::future::join_all;
use lanyard_tests::{Api, Hub, Minted, Request, Value, eventually, json, text};

use super::{field, in_seconds, refusal};

/// A caller who holds the new token, and the token's id.
pub(crate) async fn token(hub: &Hub, body: Value) -> (Api, String) {
    let token = hub.post("P/enrollment-tokens", body).await.expect(201);
    (hub.with_key(&text(&token["token"])), text(&token["id"]))
}

pub(crate) fn enroll(machine: &Api, name: &str) -> Request {
    machine.post("/v1/enroll", json!({"name": name}))
}

pub(crate) async fn enrolled(machine: &Api, name: &str) -> Minted {
    Minted::from_json(&enroll(machine, name).await.expect(201))
}

async fn listed(hub: &Hub) -> Value {
    hub.get("P/enrollment-tokens").await.items().remove(0)
}

#[tokio::test]
async fn each_machine_gets_its_own_credential_and_the_tokens_labels() {
    let hub = Hub::start().await;
    let (machine, id) = token(&hub, json!({"name": "rack", "labels": {"role": "web"}})).await;
    let a = enrolled(&machine, "a").await;
    let b = enrolled(&machine, "b").await;
    assert!(a.token != b.token && a.secret != b.secret);
    hub.mint("by-hand").await;
    let listing =
        hub.get("P/agents?selector=role=web").query("enrollment_token", &id).await.items();
    assert_eq!(field(&listing, "name"), ["a", "b"]);

    let chosen = json!({"name": "c", "labels": {"role": "db"}});
    machine.post("/v1/enroll", chosen).await.problem(400, "invalid_body");
    enroll(&machine, "by-hand").await.problem(409, "conflict");
    assert_eq!(listed(&hub).await["uses"], 2);
    assert_eq!(listed(&hub).await.get("token"), None);

    hub.delete(&format!("P/enrollment-tokens/{id}")).await.expect(204);
    assert_eq!(enroll(&machine, "d").await.status, 401);
    assert_eq!(listed(&hub).await["status"], "revoked");
    hub.connect(&a).await;
}

#[tokio::test]
async fn use_count_holds_under_concurrency() {
    let hub = Hub::start().await;
    let (machine, _) = token(&hub, json!({"name": "rack", "max_uses": 5})).await;
    let replies = join_all((0..20).map(|n| enroll(&machine, &format!("m{n}")).into_future())).await;
    assert_eq!(replies.iter().filter(|reply| reply.status == 201).count(), 5);
    assert!(replies.iter().all(|reply| matches!(reply.status, 201 | 401 | 403)));
    assert_eq!(hub.all("P/agents").await.len(), 5);
    assert_eq!(listed(&hub).await["status"], "used_up");
}

#[tokio::test]
async fn lost_reply_is_retried_without_a_second_use_until_the_agent_has_connected() {
    let hub = Hub::start().await;
    let (machine, _) = token(&hub, json!({"name": "rack", "max_uses": 1})).await;
    let attempt = |key| enroll(&machine, "a").header("idempotency-key", key);
    let key = "0123456789abcdef0123456789abcdef";
    let lost = Minted::from_json(&attempt(key).await.expect(201));
    assert_ne!(attempt("another-machine-with-the-same-name").await.status, 201);
    let kept = Minted::from_json(&attempt(key).await.expect(201));
    assert_eq!(kept.id, lost.id);
    assert_eq!(listed(&hub).await["uses"], 1);

    let mut agent = hub.connect(&kept).await;
    assert_ne!(attempt(key).await.status, 201);
    agent.emit("undisturbed", &json!(1)).await;
    assert_eq!(hub.all("P/agents").await.len(), 1);
}

#[tokio::test]
async fn retry_does_not_undo_an_operators_freeze_or_rotation() {
    let hub = Hub::start().await;
    let (machine, _) = token(&hub, json!({"name": "rack"})).await;
    let attempt = |name: &str| enroll(&machine, name).header("idempotency-key", &name.repeat(32));
    attempt("a").await.expect(201);
    let rotated = hub.rotate("a", 0).await;
    assert_ne!(attempt("a").await.status, 201);
    hub.connect(&rotated).await;

    attempt("b").await.expect(201);
    hub.freeze("b").await;
    attempt("b").await;
    assert_eq!(hub.agent("b").await["status"], "frozen");
}

#[tokio::test]
async fn expired_token_enrols_nobody() {
    let hub = Hub::start().await;
    let (machine, _) = token(&hub, json!({"name": "rack", "expires_at": in_seconds(4)})).await;
    eventually("its expiry", async || listed(&hub).await["status"] == "expired").await;
    assert_eq!(enroll(&machine, "late").await.status, 401);
}

#[tokio::test]
async fn enrolment_token_does_nothing_else_and_nothing_else_enrols() {
    let hub = Hub::start().await;
    let token = hub.post("P/enrollment-tokens", json!({"name": "rack"})).await.expect(201);
    let token = text(&token["token"]);
    refusal(hub.url(), &token).await.problem(401, "invalid_credential");
    hub.with_key(&token).get("P/agents").await.problem(401, "invalid_credential");
    for other in [hub.key(), &hub.mint("a").await.token] {
        enroll(&hub.with_key(other), "b").await.problem(401, "invalid_credential");
    }
}
