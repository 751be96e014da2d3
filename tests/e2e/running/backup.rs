use std::{fs, os::unix::fs::PermissionsExt, path::Path};

use lanyard_tests::{Database, Frame, Hub, HubBuilder, json, temp_dir, text};

use crate::hub::{refusal, rotation::rotate_live};

/// As docs/deploy.md says: the backup and the master key, in an empty data directory.
fn restored(hub: &Hub, backup: &Path) -> HubBuilder {
    let new = Hub::builder().sqlite().key(hub.key());
    fs::copy(backup, new.data_dir().join("lanyard.db")).unwrap();
    fs::copy(hub.data_dir().join("master.key"), new.data_dir().join("master.key")).unwrap();
    new
}

#[tokio::test]
async fn a_backup_taken_under_writes_restores_to_a_working_hub() {
    let (hub, dir) = (Hub::builder().sqlite().start().await, temp_dir());
    let file = dir.path().join("hub's backup.db");
    let (web, gone) = (hub.mint("web-1").await, hub.mint("gone").await);
    hub.revoke("gone").await;
    hub.mint("idle").await;
    let queued = hub.send_command("idle", json!({"name": "later"})).await;
    let mut agent = hub.connect(&web).await;
    let event = |number: u64| json!([number, "x".repeat(2000)]);
    agent.emit_all("tick", &Vec::from_iter((1..=300).map(event))).await;

    let backup = hub.cli(&["backup", file.to_str().unwrap()]).spawn();
    while backup.is_running() && agent.next < 5000 {
        agent.emit("tick", &event(agent.next)).await;
    }
    backup.wait().await.ok();
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(!hub.data_dir().join("lanyard.db.snapshot").exists());

    let new = restored(&hub, &file).start().await;
    let kept = new.event_data().await;
    assert!(kept.len() >= 300 && kept.into_iter().zip(1..).all(|(data, n)| data == event(n)));
    assert_eq!(new.agent(&gone.id).await["status"], "revoked");
    assert_eq!(new.command(&queued).await["state"], "queued");
    new.wait_offline("web-1").await;
    new.cli(&["audit", "verify"]).await.ok();

    // The agent's credential and its place in its stream both still hold.
    let mut agent = agent.reconnect(new.url(), &web).await;
    agent.emit("after", &json!(true)).await;
    assert_eq!(new.get("P/events?name=after").await.items().len(), 1);
}

#[tokio::test]
async fn an_operator_can_let_in_an_agent_that_was_rotated_live_since_the_backup() {
    let (hub, dir) = (Hub::builder().sqlite().start().await, temp_dir());
    let backed_up = hub.mint("web-1").await;
    hub.cli(&["backup", "copy.db"]).current_dir(&dir).await.ok();
    let retired = rotate_live(&hub, &backed_up).await;
    let latest = rotate_live(&hub, &retired).await;

    let new = restored(&hub, &dir.path().join("copy.db")).start().await;
    refusal(new.url(), &latest.token).await.problem(401, "invalid_credential");
    assert!(new.cli(&["agents", "recover", "--all"]).await.ok().contains("web-1"));
    // Whoever has kept an older credential holds the agent's place only until it is back.
    let mut thief = new.connect(&retired).await;
    new.connect(&latest).await.emit("back", &json!(1)).await;
    assert!(matches!(thief.receive().await, Frame::Bye { .. }));
    for older in [backed_up, retired] {
        assert_eq!(refusal(new.url(), &older.token).await.status, 401);
    }
    new.connect(&rotate_live(&new, &latest).await).await;
    assert_eq!(new.get("P/audit?action=agent.recovery_requested").await.items().len(), 1);
}

#[tokio::test]
async fn a_backup_is_of_no_use_without_the_master_key() {
    let (hub, dir) = (Hub::builder().sqlite().start().await, temp_dir());
    let web = hub.mint("web-1").await;
    hub.cli(&["backup", "copy.db"]).current_dir(&dir).await.ok();
    let file = dir.path().join("copy.db");
    let copy = String::from_utf8_lossy(&fs::read(&file).unwrap()).into_owned();
    assert!([&web.token, &web.secret, hub.key()].iter().all(|it| !copy.contains(&it[30..60])));

    let new = restored(&hub, &file);
    fs::remove_file(new.data_dir().join("master.key")).unwrap();
    new.run().await.fails_with("master key");
}

#[tokio::test]
async fn an_older_backup_is_replaced_only_on_request_and_only_by_a_whole_one() {
    let (hub, dir) = (Hub::builder().sqlite().start().await, temp_dir());
    let file = dir.path().join("copy.db");
    fs::write(&file, "older").unwrap();
    let backup = |args: &[&str]| hub.cli(&["backup", "copy.db"]).args(args).current_dir(&dir);
    backup(&[]).await.expect(1).fails_with("--force");
    let admin =
        hub.post("/v1/api-keys", json!({"name": "admin", "role": "admin"})).await.expect(201);
    backup(&["--force"])
        .env("LANYARD_API_KEY", text(&admin["key"]))
        .await
        .fails_with("permission_denied");
    assert_eq!(fs::read(&file).unwrap(), b"older");
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 1);

    let said = backup(&["--force", "--json"]).await.json();
    assert_eq!(said["bytes"], fs::metadata(&file).unwrap().len());
    assert!(hub.cli(&["backup", "-"]).await.ok().starts_with("SQLite format 3"));
    assert_eq!(hub.get("/v1/audit?action=hub.backed_up").await.items().len(), 2);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_hub_on_postgres_points_to_pg_dump() {
    let hub = Hub::builder().database(Database::postgres().await).start().await;
    hub.cli(&["backup", "copy.db"]).await.expect(1).fails_with("pg_dump");
}
