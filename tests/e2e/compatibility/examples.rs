//! The release's examples, unchanged, on today's crates and hub.

use std::fs;

use lanyard_tests::{
    Api, Hub, Port, Program, Version, json, released_example, released_file, temp_dir, text,
};

use super::version_of;

#[tokio::test]
#[ignore = "needs git history"]
async fn released_agent_and_embedded_hub_compile_against_todays_crates_and_work() {
    let (dir, port) = (temp_dir(), Port::reserve());
    let app = Program::at(released_example("embedded")).arg(dir.path());
    let app = app.arg(port.address().to_string()).spawn();
    app.line_with("The hub is at").await;
    let key = fs::read_to_string(dir.path().join("admin.key")).unwrap();
    let hub = Api::new(&format!("http://{}/fleet", port.address())).with_key(key.trim());

    let web = hub.mint("web-1").await;
    let agent = Program::at(released_example("agent")).envs(web.env(hub.url())).spawn();
    app.line_with(r#"web-1 reported tick: {"count":1}"#).await;
    app.line_with(r#"ping Succeeded: Some("pong")"#).await;

    assert_eq!([version_of(&hub).await, sdk_of(&hub).await], [Version::Today; 2]);
    hub.revoke("web-1").await;
    agent.wait().await.fails_with("revoked");
}

#[tokio::test]
#[ignore = "needs git history"]
async fn released_readmes_example_compiles_against_todays_sdk_and_works() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let agent = Program::at(released_example("readme")).envs(web.env(hub.url())).spawn();
    assert_eq!(hub.wait_events(1).await[0]["name"], "started");
    let sum = hub.send_command("web-1", json!({"name": "add", "args": [2, 3]})).await;
    assert_eq!(hub.wait_command(&sum, "succeeded").await["result"], 5);

    assert_eq!(sdk_of(&hub).await, Version::Today);
    hub.revoke("web-1").await;
    assert!(agent.wait().await.ok().contains("revoked"));
}

#[tokio::test]
#[ignore = "needs git history, and Python with websockets and msgpack"]
async fn released_python_agent_works_with_todays_hub() {
    let hub = Hub::start().await;
    let script = Program::tool("python3").arg(released_file("examples/agent.py"));
    let agent = script.envs(hub.mint("py").await.env(hub.url())).spawn();
    assert_eq!(hub.wait_events(1).await[0]["name"], "agent.started");

    let args = json!({"text": "héllo", "list": [1, -2.5, null]});
    let echo = hub.send_command("py", json!({"name": "echo", "args": args})).await;
    assert_eq!(hub.wait_command(&echo, "succeeded").await["result"], args);
    let sleep = hub.send_command("py", json!({"name": "sleep", "args": 600})).await;
    hub.wait_command(&sleep, "sent").await;
    hub.request("POST", &format!("P/commands/{sleep}/cancel")).await.ok();
    hub.wait_command(&sleep, "cancelled").await;

    hub.revoke("py").await;
    agent.wait().await.fails_with("stopped: revoked");
}

async fn sdk_of(hub: &Api) -> Version {
    Version::of(&text(&hub.agent("web-1").await["connection"]["info"]["sdk"]))
}
