use lanyard_tests::{Hub, json, text};

use super::{rows, run};
use crate::running::receiver::{ALLOW_LOOPBACK, Receiver};

#[tokio::test]
async fn a_webhook_is_added_tested_changed_and_removed() {
    let (hub, receiver) = (Hub::with(&ALLOW_LOOPBACK).await, Receiver::start().await);
    assert!(run(&hub, "webhooks types").await.ok().contains("agent.revoked"));
    let secret = run(&hub, &format!("webhooks add {} --types agent.*", receiver.url)).await.ok();
    assert!(secret.starts_with("whsec_") && secret.lines().count() == 1);
    let table = run(&hub, "webhooks list").await.ok();
    let row = &rows(&table)[1];
    assert_eq!(row[1..], [&receiver.url, "active", "0", "0", "agent.*", "-"]);
    let webhook = |verb: &str| hub.cli(&["webhooks", verb, row[0]]);

    assert!(webhook("test").await.ok().contains("answered 200"));
    receiver.answer("500 Oops");
    webhook("test").await.expect(1).fails_with("500");
    webhook("pause").await.ok();
    webhook("test").await.expect(1).fails_with("paused");
    let pending = webhook("deliveries").args(["--state", "pending", "--json"]).await.json();
    webhook("retry").arg(text(&pending[0]["id"])).await.ok();

    let edited =
        webhook("edit").args(["--types", "", "--event-names", "a,b.*", "--json"]).await.json();
    assert_eq!((&edited["types"], &edited["event_names"]), (&json!([]), &json!(["a", "b.*"])));
    assert_ne!(webhook("rotate").await.ok(), secret);
    webhook("resume").await.ok();
    webhook("remove").await.ok();
    webhook("show").await.expect(1).fails_with("not_found");
}
