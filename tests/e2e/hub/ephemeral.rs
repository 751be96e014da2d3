//! Agents that are retired once they have stayed away, and then forgotten.

use futures_util::future::join_all;
use lanyard_tests::{Api, Database, Hub, RawAgent, eventually, json, send_only};

use super::{
    counts::assert_counts_agree,
    enrollment::{enrolled, token},
    field, refusal,
};

async fn pods(hub: &Hub, seconds: u32) -> Api {
    let body = json!({"name": "pods", "ephemeral_seconds": seconds, "labels": {"role": "pod"}});
    token(hub, body).await.0
}

async fn is_retired(api: &Api, id: &str) -> bool {
    let entries = api.get("P/audit?action=agent.revoked").query("target", id).await.items();
    entries.iter().any(|it| it["actor"] == "hub" && it["detail"]["reason"] == "absent")
}

async fn wait_retired(api: &Api, id: &str) {
    eventually("the agent to be retired", async || is_retired(api, id).await).await;
}

#[tokio::test]
async fn only_an_absent_agent_is_retired_and_its_events_outlast_it() {
    let hub = Hub::start().await;
    let (machine, mut open) = (pods(&hub, 2).await, Vec::new());
    open.push(hub.connect(&enrolled(&machine, "online").await).await);
    open.push(
        RawAgent::connect_as(hub.url(), &enrolled(&machine, "sending").await, send_only()).await,
    );
    hub.freeze(&enrolled(&machine, "frozen").await.id).await;
    hub.revoke(&enrolled(&machine, "revoked").await.id).await;
    hub.mint("lasting").await;
    let (never, gone) = (enrolled(&machine, "never").await, enrolled(&machine, "gone").await);
    assert_eq!(hub.agent("gone").await["ephemeral_seconds"], 2);
    hub.connect(&gone).await.emit("last.words", &json!(1)).await;
    hub.wait_offline("gone").await;
    let command = hub.send_command("gone", json!({"name": "deploy"})).await;

    wait_retired(&hub, &never.id).await;
    wait_retired(&hub, &gone.id).await;
    assert_eq!(hub.wait_command(&command, "cancelled").await["agent_name"], "gone");
    eventually("both to be forgotten", async || hub.all("P/agents").await.len() == 5).await;
    let left = hub.all("P/agents").await;
    assert_eq!(field(&left, "status"), ["active", "active", "frozen", "revoked", "active"]);
    assert_counts_agree(&hub).await;
    assert_eq!(field(&hub.events().await, "agent_id"), [gone.id]);
    refusal(hub.url(), &gone.token).await.problem(401, "invalid_credential");

    drop(open);
    hub.unfreeze("frozen").await;
    for agent in &left[..3] {
        wait_retired(&hub, agent["id"].as_str().unwrap()).await;
    }
    assert_eq!(hub.get("/v1/audit/verify").await.ok()["ok"], true);
}

/// The hub is away for a day, as far as its tables can tell.
#[tokio::test]
async fn time_in_which_the_hub_was_down_is_not_absence() {
    let mut hub = Hub::with(&["--heartbeat", "400ms"]).await;
    let patient = enrolled(&pods(&hub, 600).await, "patient").await;
    drop(hub.connect(&patient).await);
    hub.wait_offline("patient").await;
    hub.stop().await;
    let earlier = "UPDATE presence SET disconnected_at = disconnected_at - 86400000;
        UPDATE agents SET created_at = created_at - 86400000;
        UPDATE uptime SET counted_at = counted_at - 86400000";
    hub.database().execute(earlier).await;
    hub.restart().await;

    wait_retired(&hub, &enrolled(&pods(&hub, 1).await, "witness").await.id).await;
    assert_eq!(hub.agent("patient").await["status"], "active");
}

#[tokio::test]
async fn agent_that_the_hub_sent_away_gets_time_to_come_back() {
    let mut hub = Hub::with(&["--drain", "0"]).await;
    let machine = pods(&hub, 1).await;
    let (restarted, rotating) =
        (enrolled(&machine, "restarted").await, enrolled(&machine, "rotating").await);
    let _open = hub.connect(&restarted).await;
    let mut agent = hub.connect(&rotating).await;
    hub.post("P/agents/rotating/rotate", json!({"live": true})).await.expect(202);
    agent.receive().await;
    drop(agent);
    hub.wait_offline("rotating").await;
    hub.kill();
    hub.restart().await;
    hub.wait_offline("restarted").await;

    let witness = enrolled(&machine, "witness").await;
    eventually("the witness to be retired", async || {
        // This ends the pause in uptime that follows a restart, whenever the hub begins it.
        hub.database().execute("UPDATE uptime SET counted_at = 0").await;
        is_retired(&hub, &witness.id).await
    })
    .await;
    assert!(!is_retired(&hub, &restarted.id).await && !is_retired(&hub, &rotating.id).await);
    hub.connect(&restarted).await;
}

async fn rows(database: &Database) -> Vec<(&'static str, i64)> {
    let tables = [
        "agents",
        "labels",
        "credentials",
        "presence",
        "connections",
        "ledgers",
        "streams",
        "roster",
        "absences",
        "abandoned_queues",
        "events",
        "commands",
        "forgotten_agents",
    ];
    let mut counts = Vec::new();
    for table in tables {
        counts.push((table, database.number(&format!("SELECT COUNT(*) FROM {table}")).await));
    }
    counts.retain(|(_, count)| *count > 0);
    counts
}

#[tokio::test]
async fn fleet_that_is_replaced_leaves_no_rows_behind() {
    let retention =
        ["--event-retention", "1s", "--command-retention", "1s", "--audit-retention", "1s"];
    let hub = Hub::with(&retention).await;
    let machine = pods(&hub, 2).await;
    join_all((0..40).map(async |number| {
        let pod = enrolled(&machine, &format!("pod-{number}")).await;
        for _ in 0..2 {
            hub.connect(&pod).await.emit("started", &json!(number)).await;
        }
    }))
    .await;
    hub.post("P/commands", json!({"selector": "role=pod", "name": "deploy"})).await.expect(201);

    let database = hub.database();
    eventually("only the highest key to be left", async || {
        rows(&database).await == [("forgotten_agents", 1)]
    })
    .await;
    eventually("the log to be pruned", async || {
        database.number("SELECT COUNT(*) FROM audit").await < 5
    })
    .await;
    assert_eq!(hub.get("/v1/audit/verify").await.ok()["ok"], true);
    assert_eq!(assert_counts_agree(&hub).await["agents"], 0);
}
