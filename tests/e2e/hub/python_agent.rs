//! An agent that shares no code with the hub, to show that docs/protocol.md is enough.

use lanyard_tests::{Hub, Minted, Program, eventually, json, repository};

fn python_agent(hub: &Hub, agent: &Minted) -> Program {
    Program::tool("python3").arg(repository().join("examples/agent.py")).envs(agent.env(hub.url()))
}

#[tokio::test]
#[ignore = "needs Python with websockets and msgpack"]
async fn python_agent_reports_answers_outlives_a_restart_and_stops_when_revoked() {
    let mut hub = Hub::start().await;
    let py = hub.mint("py").await;
    let process = python_agent(&hub, &py).spawn();
    process.line_with(&py.id).await;
    assert_eq!(hub.wait_events(1).await[0]["name"], "agent.started");

    let args = json!({"text": "héllo ".repeat(50_000), "list": [1, -2.5, null]});
    let echo = hub.send_command("py", json!({"name": "echo", "args": args})).await;
    assert!(hub.wait_command(&echo, "succeeded").await["result"] == args);
    let unknown = hub.send_command("py", json!({"name": "dance"})).await;
    assert!(hub.wait_command(&unknown, "failed").await["error"].to_string().contains("dance"));

    let long = json!({"name": "sleep", "args": 600, "timeout_seconds": 900});
    let sleep = hub.send_command("py", long).await;
    hub.wait_command(&sleep, "sent").await;
    hub.kill();
    hub.restart().await;
    hub.request("POST", &format!("P/commands/{sleep}/cancel")).await.ok();
    hub.wait_command(&sleep, "cancelled").await;

    hub.post("P/agents/py/rotate", json!({"live": true})).await.expect(202);
    eventually("it declines", async || hub.agent("py").await["rotation"]["state"] == "declined")
        .await;

    hub.revoke("py").await;
    process.wait().await.fails_with("stopped: revoked");
    assert_eq!(hub.events().await.len(), 1);
    python_agent(&hub, &py).await.fails_with("stopped: revoked");
}

#[tokio::test]
#[ignore = "needs Python with websockets and msgpack"]
async fn python_agent_with_another_agents_secret_names_the_setting() {
    let hub = Hub::start().await;
    let mixed = Minted { secret: hub.mint("other").await.secret, ..hub.mint("py").await };
    python_agent(&hub, &mixed).await.fails_with("LANYARD_SECRET");
}
