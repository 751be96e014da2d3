//! Promise 7: a copy of the database yields no credential without the master key.

use std::{fs, os::unix::fs::PermissionsExt};

use lanyard_tests::{Hub, json, random, temp_dir, text};

use super::{connected, refusal};

#[tokio::test]
async fn copy_of_the_database_holds_no_credential_in_any_spelling() {
    let (hub, web, _agent) = connected().await;
    let rotated = hub.rotate("web-1", 60).await;
    let enrollment = hub.post("P/enrollment-tokens", json!({"name": "rack"})).await.expect(201);
    let master = fs::read_to_string(hub.data_dir().join("master.key")).unwrap();
    let copy = hub.database().copy().await;
    let holds = |bytes: &[u8]| copy.windows(bytes.len()).any(|window| window == bytes);
    assert!(holds(web.id.as_bytes()));

    let credentials =
        [web.token, web.secret, rotated.token, rotated.secret, text(&enrollment["token"])];
    for credential in credentials.iter().map(String::as_str).chain([hub.key(), &master]) {
        let digits = &credential.rsplit('_').next().unwrap()[..32];
        assert!(!holds(digits.as_bytes()));
        assert!(!holds(&hex::decode(digits).unwrap()));
        assert!(!holds(hex::encode(digits).as_bytes()));
    }
}

#[tokio::test]
async fn secret_moved_to_another_row_does_not_open() {
    let hub = Hub::start().await;
    let (victim, thief) = (hub.mint("victim").await, hub.mint("thief").await);
    let stolen = format!("SELECT secret FROM credentials WHERE id = '{}'", &thief.token[..20]);
    assert_eq!(
        hub.database().execute(&format!("UPDATE credentials SET secret = ({stolen})")).await,
        2
    );
    refusal(hub.url(), &victim.token).await.problem(503, "unavailable");
    hub.connect(&thief).await;
}

#[tokio::test]
async fn missing_or_wrong_master_key_stops_the_start_and_no_new_one_is_made() {
    let mut hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    hub.stop().await;
    let (path, elsewhere) = (hub.data_dir().join("master.key"), temp_dir());
    let kept = elsewhere.path().join("key");
    fs::rename(&path, &kept).unwrap();

    hub.serve().await.fails_with("master.key is missing");
    let wrong = hex::encode(random::<32>());
    let refused = hub.serve().env("LANYARD_MASTER_KEY", &wrong).await.fails_with("master key");
    assert!(!refused.stderr.contains(&wrong));
    hub.serve().env("LANYARD_MASTER_KEY", "abc").await.fails_with("64 hex digits");

    hub.set_env("LANYARD_MASTER_KEY_FILE", &kept);
    hub.restart().await;
    hub.connect(&web).await;
    assert!(!path.exists());
}

#[tokio::test]
async fn files_of_a_first_start_are_private() {
    let hub = Hub::builder().sqlite().start().await;
    let mut names = Vec::new();
    for entry in hub.data_dir().read_dir().unwrap().map(Result::unwrap) {
        assert_eq!(entry.metadata().unwrap().permissions().mode() & 0o777, 0o600, "{entry:?}");
        names.push(entry.file_name());
    }
    assert!(
        ["lanyard.db", "master.key", "admin.key"].iter().all(|name| names.contains(&name.into()))
    );
}

#[tokio::test]
async fn most_detailed_log_holds_no_credential() {
    let hub = Hub::with(&["--log-level", "trace"]).await;
    let web = hub.mint("web-1").await;
    hub.connect(&web).await.emit("up", &json!(1)).await;
    refusal(hub.url(), &web.secret).await;
    hub.with_key(&web.token).get("P/agents").await;
    hub.revoke("web-1").await;
    hub.stop().await;
    for credential in [&web.token, &web.secret, hub.key()] {
        assert!(!hub.logs().contains(&credential[30..60]));
    }
}
