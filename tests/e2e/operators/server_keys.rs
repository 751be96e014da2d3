use std::fs;

use futures_util::future::join_all;
use lanyard_tests::{Api, Hub, Request, json, text};

use super::{audit::expect_intact, cast::*};

pub const OTHER_MASTER: &str = "abababababababababababababababababababababababababababababababab";

pub fn rotate(api: &Api, purpose: &str) -> Request {
    api.request("POST", &format!("/v1/server-keys/{purpose}/rotate"))
}

#[tokio::test]
async fn every_credential_outlives_the_rotation_of_every_key() {
    let mut hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let mut online = hub.connect(&web).await;
    let enrolment = hub.post("P/enrollment-tokens", json!({"name": "batch"})).await.expect(201);
    let in_grace = key(&hub, json!({})).await;
    hub.post(&format!("{}/rotate", in_grace.path()), json!({})).await.ok();
    let script = person(&hub, "admin@example.com", "admin").await;
    let browser = Browser::log_in(&hub, "admin@example.com").await;
    let invitation = invite(&hub, "dev@example.com", "member").await;

    for purpose in ["digest", "secret", "audit", "digest", "secret", "audit"] {
        rotate(&hub, purpose).await.ok();
    }
    expect_in(&script).await;
    let stream = follow(&script).await;
    rotate(&hub, "jwt").await.ok();
    expect_ended(stream, "invalid_credential").await;
    online.emit("still.here", &json!(1)).await;
    hub.restart().await;

    hub.connect(&web).await;
    hub.with_key(&text(&enrolment["token"]))
        .post("/v1/enroll", json!({"name": "web-2"}))
        .await
        .expect(201);
    expect_in(&in_grace).await;
    browser.bare("GET", "/v1/me").await.ok();
    accept(&hub, &invitation, PASSWORD).await.ok();
    expect_in(&*log_in(&hub, "admin@example.com").await).await;
    expect_intact(&hub).await;
    let versions: Vec<_> =
        hub.all("/v1/server-keys").await.iter().map(|key| key["version"].clone()).collect();
    assert_eq!(versions, [8, 9, 11, 10]);
    rotate(&hub, "master").await.problem(404, "not_found");
}

#[tokio::test]
async fn after_a_rotation_no_secret_needs_the_old_key() {
    let mut hub = Hub::start().await;
    let mut agents = Vec::new();
    for round in 0..15 {
        let mint = async |n| hub.mint(&format!("web-{round}-{n}")).await;
        agents.extend(join_all((0..20).map(mint)).await);
    }
    assert_eq!(rotate(&hub, "secret").await.ok()["rewritten"], agents.len());
    hub.database().execute("DELETE FROM server_keys WHERE version = 2").await;
    hub.restart().await;
    for agent in agents.iter().step_by(23).chain(agents.last()) {
        hub.connect(agent).await;
    }
}

#[tokio::test]
async fn dropping_all_that_a_new_audit_key_wrote_is_noticed() {
    let hub = Hub::start().await;
    let before = expect_intact(&hub).await;
    rotate(&hub, "audit").await.ok();
    hub.database().execute(&format!("DELETE FROM audit WHERE key > {}", before["entries"])).await;
    assert_eq!(hub.get("/v1/audit/verify").await.ok()["ok"], false);
}

#[tokio::test]
async fn the_hub_replaces_its_own_master_key_file_even_across_a_crash() {
    let mut hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let path = hub.data_dir().join("master.key");
    let old = fs::read_to_string(&path).unwrap();
    let outcome = hub.post("/v1/master-key", json!({})).await.ok();
    assert_eq!(outcome, json!({"saved": true, "nodes_to_restart": 0}));
    rotate(&hub, "secret").await.ok();
    let new = fs::read_to_string(&path).unwrap();
    assert_eq!(fs::read_to_string(path.with_extension("key.previous")).unwrap(), old);
    hub.stop().await;
    hub.serve().env("LANYARD_MASTER_KEY", old.trim()).await.fails_with("master key");

    // As a crash between the commit and the last write leaves the files.
    fs::rename(&path, path.with_extension("key.next")).unwrap();
    fs::write(&path, old).unwrap();
    hub.restart().await;
    hub.connect(&web).await;
    assert_eq!(fs::read_to_string(&path).unwrap(), new);
}

#[tokio::test]
async fn a_master_key_from_the_settings_is_replaced_only_by_one_that_the_caller_has() {
    let mut hub = Hub::builder().env("LANYARD_MASTER_KEY", "cd".repeat(32)).start().await;
    let web = hub.mint("web-1").await;
    hub.post("/v1/master-key", json!({})).await.problem(400, "invalid_body");
    hub.post("/v1/master-key", json!({"master_key": "abab"})).await.problem(400, "invalid_body");
    let outcome = hub.post("/v1/master-key", json!({"master_key": OTHER_MASTER})).await.ok();
    assert_eq!(outcome["saved"], false);
    hub.post("/v1/master-key", json!({"master_key": OTHER_MASTER})).await.problem(409, "conflict");
    assert!(!hub.data_dir().join("master.key").exists());

    hub.set_env("LANYARD_MASTER_KEY", OTHER_MASTER);
    hub.restart().await;
    hub.connect(&web).await;
}

#[tokio::test]
async fn a_copy_of_the_database_holds_no_operator_credential() {
    let hub = Hub::start().await;
    let admin = person(&hub, "admin@example.com", "admin").await;
    let browser = Browser::log_in(&hub, "admin@example.com").await;
    let invitation = invite(&hub, "dev@example.com", "member").await;
    let copy = hub.database().copy().await;
    let holds = |bytes: &[u8]| copy.windows(bytes.len()).any(|window| window == bytes);
    assert!(holds(b"$argon2id$v=19$m=19456,t=2,p=1$"));
    for secret in [hub.key(), &admin.secret, browser.cookie(), &invitation, PASSWORD] {
        let tail = &secret[secret.len() - 20..];
        let decoded = hex::decode(tail).is_ok_and(|bytes| holds(&bytes));
        assert!(!holds(tail.as_bytes()) && !holds(hex::encode(tail).as_bytes()) && !decoded);
    }
}
