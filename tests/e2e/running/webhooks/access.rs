//! Where a webhook may point, and who may read what it sends.

use lanyard_tests::{Hub, Port, json, text};

use super::{Hook, start, wait_until};
use crate::running::receiver::{ALLOW_LOOPBACK, Receiver};

#[tokio::test]
async fn a_redirect_is_not_followed() {
    let (hub, receiver, hook) = start(json!({})).await;
    let elsewhere = Receiver::start().await;
    receiver.answer(&format!("307 Moved\r\nlocation: {}", elsewhere.url));
    let delivery = wait_until(&hub, &hook.test(&hub).await, |it| it["attempts"] != 0).await;
    assert!(text(&delivery["last_error"]).contains("redirects are not followed"), "{delivery}");
    assert!(elsewhere.requests().is_empty());
}

#[tokio::test]
async fn loopback_is_refused_unless_the_hub_allows_it() {
    let (mut hub, receiver, hook) = start(json!({})).await;
    hub.set_args(&[]);
    hub.restart().await;
    for url in [receiver.url.clone(), receiver.url.replace("127.0.0.1", "localhost")] {
        let detail = hub.post("P/webhooks", json!({"url": url})).await.problem(400, "invalid_body");
        assert!(detail.contains("--webhook-allowed-targets"), "{detail}");
    }
    let delivery = wait_until(&hub, &hook.test(&hub).await, |it| it["attempts"] != 0).await;
    assert!(text(&delivery["last_error"]).contains("not a public address"), "{delivery}");
    assert!(receiver.requests().is_empty());
}

#[tokio::test]
async fn secrets_stay_out_of_answers_logs_and_the_database() {
    let (hub, closed) = (Hub::with(&ALLOW_LOOPBACK).await, Port::reserve());
    let hook =
        Hook::add(&hub, &format!("http://{}/path-secret", closed.address()), json!({})).await;
    let delivery = wait_until(&hub, &hook.test(&hub).await, |it| it["attempts"] != 0).await;
    assert!(text(&delivery["last_error"]).contains("refused"), "{delivery}");
    let told = format!("{delivery}{}{}", hub.get("P/audit").await.ok(), hub.logs());
    assert!(told.contains("webhook.created") && !told.contains("path-secret"), "{told}");
    let copy = String::from_utf8_lossy(&hub.database().copy().await).into_owned();
    let all = [told, copy, hub.get("P/webhooks").await.text].concat();
    assert!(!all.contains(hook.secret.strip_prefix("whsec_").unwrap()));
}

#[tokio::test]
async fn a_webhook_cannot_send_what_its_maker_may_not_read() {
    let (hub, receiver, events) = start(json!({"event_names": ["*"]})).await;
    let key = json!({"name": "hooks", "scopes": ["webhooks:manage", "agents:read"]});
    let api = hub.with_key(&text(&hub.post("/v1/api-keys", key).await.expect(201)["key"]));
    Hook::add(&api, &receiver.url, json!({"types": ["agent.*"]})).await;
    for body in [json!({"url": receiver.url}), json!({"url": receiver.url, "event_names": ["a"]})] {
        api.post("P/webhooks", body).await.problem(403, "permission_denied");
    }
    api.patch(&events.path, json!({"url": receiver.url})).await.problem(403, "permission_denied");
    assert_eq!(hub.get("P/webhooks").await.items().len(), 2);
}

#[tokio::test]
async fn what_is_queued_or_has_failed_cannot_be_redirected_by_somebody_who_may_not_read_it() {
    let (hub, receiver) = (Hub::with(&ALLOW_LOOPBACK).await, Receiver::start().await);
    let key = json!({"name": "hooks", "scopes": ["webhooks:manage", "agents:read"]});
    let api = hub.with_key(&text(&hub.post("/v1/api-keys", key).await.expect(201)["key"]));
    let (mut agent, theirs) =
        (hub.connect(&hub.mint("web-1").await).await, Receiver::start().await);
    for (choice, scope) in [
        (json!({"types": ["command.*"]}), "commands:read"),
        (json!({"event_names": ["*"]}), "events:read"),
    ] {
        let hook = Hook::add(&hub, &receiver.url, choice).await;
        hook.pause(&hub, true).await;
        agent.emit("secret", &json!(1)).await;
        let id = hub.send_command("web-1", json!({"name": "secret"})).await;
        agent.expect_command().await;
        agent.answer(&id, &json!("secret")).await;
        wait_until(&hub, &hook.path, |it| it["pending"] == 1).await;
        hub.patch(&hook.path, json!({"types": ["agent.revoked"], "event_names": []})).await.ok();
        let redirect = || api.patch(&hook.path, json!({"url": theirs.url, "paused": false}));
        assert!(redirect().await.problem(403, "permission_denied").contains(scope));

        receiver.answer("500 Oops");
        hub.database().execute("UPDATE deliveries SET give_up_at = 1").await;
        api.patch(&hook.path, json!({"url": receiver.url, "paused": false})).await.ok();
        hook.drained(&hub).await;
        assert!(redirect().await.problem(403, "permission_denied").contains(scope));

        receiver.answer("200 OK");
        let failed = hub.get(&format!("{}/deliveries?state=failed", hook.path)).await.items();
        let retry = format!("{}/deliveries/{}/retry", hook.path, text(&failed[0]["id"]));
        api.post(&retry, json!({})).await.expect(202);
        hook.drained(&hub).await;
        redirect().await.ok();
    }
    assert!(theirs.requests().is_empty());
}
