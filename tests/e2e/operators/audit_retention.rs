//! Deleting the audit log's oldest entries.

use lanyard_tests::{Clock, Hub, Value, eventually, json, text};

use super::{audit::expect_intact, cast::*, cli::owner, server_keys::rotate};

const OLDEST: &str = "SELECT MIN(key) FROM audit";

/// Restarts the hub so much later that all its entries are due. Returns the head from before.
async fn grow_old(hub: &mut Hub, clock: &Clock) -> Value {
    let head = hub.get("/v1/audit/verify").await.ok()["head"].take();
    hub.stop().await;
    clock.shift(400);
    hub.set_args(&["--audit-retention", "5m", "--no-setup-link"]);
    hub.restart().await;
    head
}

async fn verify(hub: &Hub) -> Value {
    hub.get("/v1/audit/verify").await.ok()
}

async fn pruned_through(hub: &Hub, head: &Value) -> i64 {
    let number = text(head).split_once('-').unwrap().0.parse().unwrap();
    let is_gone = async || expect_intact(hub).await["first"] == number + 1;
    eventually("the old entries to go", is_gone).await;
    number
}

#[tokio::test]
async fn a_pruned_log_verifies_from_where_it_starts_and_still_shows_tampering() {
    let clock = Clock::new();
    let mut hub = Hub::builder().clock(&clock).start().await;
    let early = expect_intact(&hub).await["head"].take();
    rotate(&hub, "audit").await.ok();
    let mints = (0..300).map(async |n| hub.mint(&format!("web-{n}")).await);
    futures_util::future::join_all(mints).await;
    let head = grow_old(&mut hub, &clock).await;
    let last = pruned_through(&hub, &head).await;
    assert_eq!(column(&hub.all("/v1/audit").await, "action"), ["audit.pruned"]);

    let with_head = |head: &Value| owner(&hub, &format!("audit verify --head {}", text(head)));
    assert!(with_head(&head).await.ok().contains(&format!("from entry {} on", last + 1)));
    with_head(&early).await.expect(1).fails_with("retention has deleted the entries up to");
    with_head(&json!(format!("{last}-00"))).await.fails_with("not the one that `head` names");

    let db = hub.database();
    db.execute("CREATE TABLE old_start AS SELECT * FROM audit_start").await;
    rotate(&hub, "audit").await.ok();
    key(&hub, json!({})).await;
    db.execute("CREATE TABLE true_start AS SELECT * FROM audit_start").await;
    db.execute("CREATE TABLE true_log AS SELECT * FROM audit").await;
    let cut = format!("DELETE FROM audit WHERE key = {}", last + 1);
    let moved = "UPDATE audit_start SET key = key + 1,
        link = (SELECT link FROM audit WHERE key = audit_start.key + 1)";
    let stray = "INSERT INTO audit SELECT 7, time, project, actor, address, action, target, detail,
        link FROM audit LIMIT 1";
    for (tampering, problem) in [
        (cut.as_str(), "entry is missing"),
        (&format!("{moved}; {cut}"), "where the log starts"),
        ("UPDATE audit_start SET time = 1", "where the log starts"),
        ("DELETE FROM audit_start; INSERT INTO audit_start SELECT * FROM old_start", "log starts"),
        ("DELETE FROM audit_start", "entry is missing"),
        ("DELETE FROM audit", "newest entries are missing"),
        (stray, "before the start"),
    ] {
        assert_eq!(expect_intact(&hub).await["entries"], 3);
        db.execute(tampering).await;
        assert!(text(&verify(&hub).await["problem"]).contains(problem), "{tampering}");
        db.execute(
            "DELETE FROM audit_start; INSERT INTO audit_start SELECT * FROM true_start;
             DELETE FROM audit; INSERT INTO audit SELECT * FROM true_log",
        )
        .await;
    }

    db.execute(&format!("{moved}; {cut}")).await;
    rotate(&hub, "audit").await.ok();
    assert_eq!(verify(&hub).await["ok"], false, "a rotation does not vouch for a forged record");
}

#[tokio::test]
async fn retention_deletes_nothing_that_was_tampered_with() {
    let clock = Clock::new();
    let mut hub = Hub::builder().clock(&clock).start().await;
    key(&hub, json!({})).await;
    hub.database().execute("UPDATE audit SET time = 1 WHERE key = 2").await;
    grow_old(&mut hub, &clock).await;
    hub.process().line_with("the audit log does not verify").await;
    assert_eq!(hub.database().number(OLDEST).await, 1);
    assert_eq!(verify(&hub).await["broken_at"], 2);
}

#[tokio::test]
async fn entries_from_a_clock_that_was_ahead_hold_nothing_up_and_the_newest_stays() {
    let clock = Clock::new();
    clock.shift(500);
    let mut hub = Hub::builder().clock(&clock).start().await;
    hub.stop().await;
    clock.reset();
    hub.set_args(&["--audit-retention", "1s"]);
    hub.restart().await;
    eventually("only the note on pruning to be left", async || {
        column(&hub.all("/v1/audit").await, "action") == ["audit.pruned"]
    })
    .await;
    let note = expect_intact(&hub).await["head"].take();
    key(&hub, json!({})).await;
    pruned_through(&hub, &note).await;
    assert_eq!(column(&hub.all("/v1/audit").await, "action"), ["api_key.created"]);
}
