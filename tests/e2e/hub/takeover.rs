//! A host that enrols under the name of an offline agent.

use futures_util::future::join_all;
use lanyard_tests::{Api, Hub, Minted, RawAgent, json, send_only};

use super::{
    counts::assert_counts_agree,
    enrollment::{enroll, enrolled, token},
    refusal,
};

async fn racks(hub: &Hub, max_uses: Option<u32>) -> Api {
    token(hub, json!({"name": "racks", "replace_offline": true, "max_uses": max_uses})).await.0
}

#[tokio::test]
async fn takeover_ends_the_old_credential_and_its_queue() {
    let hub = Hub::start().await;
    let machine = racks(&hub, None).await;
    let old = enrolled(&machine, "web-1").await;
    drop(hub.connect(&old).await);
    hub.wait_offline("web-1").await;
    let command = hub.send_command("web-1", json!({"name": "deploy"})).await;

    let attempt = || enroll(&machine, "web-1").header("idempotency-key", &"a".repeat(32));
    let new = Minted::from_json(&attempt().await.expect(201));
    assert_eq!(attempt().await.expect(201)["id"], new.id, "a repeat replaces nobody");
    assert_ne!(new.id, old.id);
    refusal(hub.url(), &old.token).await.problem(401, "revoked");
    assert_eq!(hub.command(&command).await["state"], "cancelled");
    hub.connect(&new).await.ping().await;
    let entry = &hub.get("P/audit?action=agent.revoked").await.items()[0];
    assert_eq!(
        (&entry["actor_name"], &entry["detail"]["reason"]),
        (&json!("racks"), &json!("replaced"))
    );
}

#[tokio::test]
async fn takeover_spares_what_is_live_frozen_or_not_the_tokens_own() {
    let hub = Hub::start().await;
    let (machine, other) = (racks(&hub, None).await, racks(&hub, Some(1)).await);
    let plain = token(&hub, json!({"name": "plain"})).await.0;
    let mut online = hub.connect(&enrolled(&machine, "online").await).await;
    let _sending =
        RawAgent::connect_as(hub.url(), &enrolled(&machine, "sending").await, send_only()).await;
    hub.freeze(&enrolled(&machine, "frozen").await.id).await;
    hub.mint("minted").await;
    enrolled(&other, "others").await;
    enrolled(&plain, "plain").await;

    for (name, why) in [
        ("online", "is connected"),
        ("sending", "is connected"),
        ("frozen", "is frozen"),
        ("minted", "exists"),
        ("others", "exists"),
    ] {
        assert!(enroll(&machine, name).await.problem(409, "conflict").contains(why), "{name}");
    }
    enroll(&plain, "plain").await.problem(409, "conflict");
    enroll(&other, "others").await.problem(403, "limit_exceeded");
    online.ping().await;
    assert_eq!(hub.get("P/fleet").await.ok()["revoked"], 0);
}

#[tokio::test]
async fn agent_that_a_restart_sent_away_is_not_replaced_before_it_could_be_back() {
    let mut hub = Hub::with(&["--drain", "0"]).await;
    let machine = racks(&hub, None).await;
    let web = enrolled(&machine, "web-1").await;
    let _open = hub.connect(&web).await;
    hub.restart().await;

    assert!(enroll(&machine, "web-1").await.problem(503, "unavailable").contains("reconnect"));
    hub.connect(&web).await;
}

#[tokio::test]
async fn hosts_that_race_for_a_name_leave_one_holder_and_keep_to_the_uses() {
    let hub = Hub::start().await;
    let machine = racks(&hub, Some(6)).await;
    let replies = join_all((0..20).map(|_| enroll(&machine, "web-1").into_future())).await;
    assert_eq!(replies.iter().filter(|reply| reply.status == 201).count(), 6);
    let counts = assert_counts_agree(&hub).await;
    assert_eq!((&counts["agents"], &counts["revoked"]), (&json!(6), &json!(5)));
}
