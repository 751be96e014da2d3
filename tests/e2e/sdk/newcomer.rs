//! A first hour with Lanyard, through its programs alone.

use std::fs;

use lanyard_tests::{Hub, Program, Value, json, temp_dir};

use super::{agent_program, assert_says, front::Nginx, program::script};

fn variables(env_file: &str) -> Vec<(&str, &str)> {
    env_file.lines().filter_map(|line| line.split_once('=')).collect()
}

#[tokio::test]
async fn example_reports_answers_and_exits_saying_that_it_was_revoked() {
    let hub = Hub::start().await;
    let env_file = hub.cli(&["agents", "add", "web-1"]).await.ok();
    let agent = Program::built("agent").envs(variables(&env_file)).spawn();
    agent.line_with("connected").await;

    hub.wait_events(1).await;
    let events = hub.cli(&["events", "--json"]).await.ok();
    let first: Value = serde_json::from_str(events.lines().next().unwrap()).unwrap();
    assert_eq!((&first["name"], &first["data"]), (&json!("tick"), &json!({"count": 1})));
    assert_says(hub.cli(&["send", "web-1", "ping"]).await.ok(), &["pong"]);
    let echoed = hub.cli(&["send", "web-1", "echo", r#"{"a": [1, "é"]}"#]).await.json();
    assert_eq!(echoed, json!({"a": [1, "é"]}));

    hub.cli(&["agents", "revoke", "web-1"]).await.ok();
    agent.wait().await.fails_with("revoked");
    Program::built("agent").envs(variables(&env_file)).await.fails_with("revoked");
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn two_commands_on_a_new_host_give_an_agent_that_answers_through_nginx() {
    let hub = Hub::start().await;
    let nginx = Nginx::before(hub.address()).await;
    let (url, authority) = (nginx.url("/stripped"), &nginx.certificates.authority);
    let printed = hub.cli(&["enrollment-tokens", "add", "rack"]).await.ok();
    let (_, token) = variables(&printed).into_iter().find(|v| v.0.ends_with("TOKEN")).unwrap();
    let (home, commands) = (temp_dir(), temp_dir());
    script(&commands, "greet", "echo hello");

    let enroll = agent_program(&["enroll", "--url", &url, "--token", token, "--name", "web-1"]);
    enroll.arg("--ca-file").arg(authority).env("HOME", home.path()).await.ok();
    let run = agent_program(&["run", "--commands"]).arg(commands.path());
    let _agent = run.env("HOME", home.path()).spawn();

    let send = hub.cli(&["send", "web-1", "greet"]).env("LANYARD_URL", nginx.url("/fleet"));
    assert_eq!(send.env("LANYARD_CA_FILE", authority).await.json()["stdout"], "hello\n");
    assert!(fs::exists(home.path().join(".local/state/lanyard-agent/credential")).unwrap());
}
