//! The official clients, through nginx, with a real `lanyard-agent` and a Python agent behind the hub.

use lanyard_tests::{Hub, Program, Sdk, Value, json, temp_dir};

use super::*;
use crate::sdk::{
    assert_says,
    catalog::catalog,
    front::Nginx,
    program::{online_in, script},
};

const PYTHON_AGENT: &str = r#"
import pydantic
from lanyard_sdk import Agent

class Point(pydantic.BaseModel):
    x: int
    y: int

agent = Agent.from_env()

@agent.command
def shift(point: Point, by: int) -> list[int]:
    """Move a point."""
    return [point.x + by, point.y + by]

agent.run()
"#;

/// `client` is one of the two programs in this folder.
async fn list_and_call(client: impl Fn() -> Program) {
    let (hub, dir) = (Hub::start().await, temp_dir());
    let nginx = Nginx::before(hub.address()).await;
    let (url, authority) = (nginx.url("/fleet"), &nginx.certificates.authority);
    script(&dir, "greet", "echo hello; cat");
    script(&dir, "break", "echo 'disk full' >&2; exit 3");
    std::fs::write(dir.path().join("greet.lanyard.json"), r#"{"description": "Says hello."}"#)
        .unwrap();
    let _host = online_in(&dir, &hub, &hub.mint("web-1").await).await;
    let worker = hub.mint("worker").await.env(hub.url());
    let _worker = Sdk::python("python3").args(["-c", PYTHON_AGENT]).envs(worker).spawn();
    catalog(&hub, "web-1").await;
    catalog(&hub, "worker").await;

    let mint =
        hub.cli(&["mcp", "assistant", "--allow-command", "greet,break,shift", "--url", &url]);
    let configuration = mint.env("LANYARD_CA_FILE", authority).await.ok();
    assert_says(&configuration, &[&url]);
    let calls = json!([
        ["greet", {"agent": "web-1", "args": {"to": "you"}}],
        ["shift", {"agent": "worker", "args": {"point": {"x": 1, "y": 2}, "by": 10}}],
        ["shift", {"agent": "worker", "args": {"point": {"x": 1, "y": 2}, "by": "far"}}],
        ["break", {"agent": "web-1"}],
        [FIND, {"command": "shift"}],
    ]);
    for (mode, revision) in [("auto", REVISION), ("legacy", "2025-11-25")] {
        let trusting = client().env("AUTHORITY", authority).env("NODE_EXTRA_CA_CERTS", authority);
        let report = trusting.args([&configuration, mode, &calls.to_string()]).await.json();
        assert_eq!(report["revision"], revision);
        check(&report);
    }
}

fn check(report: &Value) {
    let tools = report["tools"].as_array().unwrap();
    assert_eq!(names(tools), [FIND, EVENTS, READ, CANCEL, "break", "greet", "shift"]);
    assert_says(&tools[5]["description"], &["Says hello."]);
    let schema = &tools[6]["inputSchema"];
    let args = &schema["properties"]["args"];
    assert_eq!(args["properties"]["by"]["type"], "integer", "{schema}");
    let point = &args["properties"]["point"];
    let point = point["$ref"].as_str().map_or(Some(point), |target| schema.pointer(&target[1..]));
    assert_eq!(point.expect("the reference leads somewhere")["required"], json!(["x", "y"]));

    let result =
        |index: usize, is_error| content(&json!({"result": report["results"][index]}), is_error);
    assert_eq!(result(0, false)["untrusted"]["result"]["stdout"], "hello\n{\"to\":\"you\"}\n");
    assert_eq!(result(1, false)["untrusted"]["result"], json!([11, 12]));
    assert_says(&result(2, true)["untrusted"]["error"], &["by"]);
    assert_says(&result(3, true)["untrusted"]["result"], &["disk full", r#""exit_code":3"#]);
    assert_eq!(names(result(4, false)["agents"].as_array().unwrap()), ["worker"]);
    assert_says(&report["progress"], &["Waiting for the command cmd_"]);
}

#[tokio::test]
#[ignore = "needs Python and nginx"]
async fn python_client_lists_and_calls_a_script_and_a_typed_function() {
    list_and_call(|| Sdk::Python.script("tests/e2e/mcp/client.py")).await;
}

#[tokio::test]
#[ignore = "needs Node, Python and nginx"]
async fn typescript_client_lists_and_calls_a_script_and_a_typed_function() {
    list_and_call(|| Sdk::Node.script("tests/e2e/mcp/client.js")).await;
}
