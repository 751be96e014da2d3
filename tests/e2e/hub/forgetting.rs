//! Picking agents by how long they have been offline, and deleting revoked ones.

use lanyard_tests::{RawAgent, eventually, json, send_only};

use super::{connected, counts::assert_counts_agree, field};

#[tokio::test]
async fn time_offline_counts_from_the_last_connection_of_either_kind() {
    let (hub, _, _online) = connected().await;
    hub.mint("never").await;
    drop(hub.connect(&hub.mint("left").await).await);
    let _sending = RawAgent::connect_as(hub.url(), &hub.mint("sending").await, send_only()).await;
    let cron = hub.mint("cron").await;
    hub.wait_offline("left").await;
    let a_day_earlier = "UPDATE presence SET disconnected_at = disconnected_at - 86400000;
        UPDATE agents SET created_at = created_at - 86400000";
    hub.database().execute(a_day_earlier).await;
    hub.mint("new").await;
    drop(RawAgent::connect_as(hub.url(), &cron, send_only()).await);

    let offline = async |seconds: u32| {
        field(&hub.all(&format!("P/agents?offline_seconds={seconds}")).await, "name")
    };
    eventually("cron to close", async || offline(0).await == ["never", "left", "cron", "new"])
        .await;
    assert_eq!(offline(3600).await, ["never", "left"]);
    assert!(offline(2 * 86_400).await.is_empty());

    for (verb, dry_run, count) in [
        ("forget", false, 0),
        ("freeze", false, 2),
        ("revoke", true, 2),
        ("revoke", false, 2),
        ("forget", true, 2),
        ("forget", false, 2),
    ] {
        let body = json!({"offline_seconds": 3600, "dry_run": dry_run});
        assert_eq!(hub.post(&format!("P/bulk/{verb}"), body).await.ok()["count"], count, "{verb}");
    }
    assert_eq!(field(&hub.all("P/agents").await, "name"), ["web-1", "sending", "cron", "new"]);
    assert_counts_agree(&hub).await;
    hub.post("P/bulk/forget", json!({})).await.problem(400, "invalid_body");
}

#[tokio::test]
async fn forgotten_agents_records_stay_its_own() {
    let (hub, old, mut agent) = connected().await;
    agent.emit("old", &json!(1)).await;
    let command = hub.send_command("web-1", json!({"name": "deploy"})).await;
    agent.expect_command().await;
    agent.answer(&command, &json!("done")).await;
    let forget = || hub.request("POST", "P/agents/web-1/forget");
    assert!(forget().await.problem(409, "conflict").contains("Revoke it first"));
    hub.revoke("web-1").await;
    forget().await.expect(204);
    forget().await.problem(404, "not_found");
    hub.get(&format!("P/agents/{}", old.id)).await.problem(404, "not_found");

    let new = hub.mint("web-1").await;
    hub.connect(&new).await.emit("new", &json!(2)).await;
    assert_eq!(field(&hub.events().await, "agent_id"), [&*old.id, &new.id]);
    let theirs = hub.get("P/events").query("agent", &old.id).await.items();
    assert_eq!(field(&theirs, "agent_name"), ["web-1"]);
    assert_eq!(theirs[0]["connection"]["credential"], old.token[..20]);
    assert_eq!(
        field(&hub.get("P/commands").query("agent", &old.id).await.items(), "id"),
        [command]
    );
    assert!(hub.get("P/commands?agent=web-1").await.items().is_empty());
    let entries = hub.get("P/audit").query("target", &old.token[..20]).await.items();
    assert_eq!(field(&entries, "action"), ["agent.forgotten", "agent.revoked", "agent.created"]);
    assert_eq!(hub.get("/v1/audit/verify").await.ok()["ok"], true);
}
