//! The protocol's official conformance suite. All of a revision's scenarios run, and a check may fail
//! only if it is listed here as one that needs what the hub does not offer.

use std::{collections::BTreeSet, fs, path::Path, time::Duration};

use lanyard_agent::CommandError;
use lanyard_tests::{Hub, Port, Sdk, Value, json, temp_dir, text};

use super::REVISION;
use crate::sdk::settings;

const SUITE: &str = "tests/e2e/mcp/node_modules/@modelcontextprotocol/conformance/dist/index.js";

/// The starts of `scenario:check`.
#[rustfmt::skip]
const NOT_OFFERED: &[&str] = &[
    // Resources, prompts, completion and logging.
    "resources-", "sep-2164-", "prompts-", "completion-", "logging-", "tools-call-with-logging",
    "caching:sep-2549-prompts-", "caching:sep-2549-resources-",
    // Requests to the client.
    "tools-call-sampling", "tools-call-elicitation", "elicitation-", "input-required-result-",
    "server-stateless:sep-2575-server-rejects-undeclared-capability",
    "server-stateless:sep-2575-missing-capability-http-400",
    // Content other than text.
    "tools-call-image", "tools-call-audio", "tools-call-embedded-resource", "tools-call-mixed-content",
    // A tool whose whole schema is the suite's, and one with `x-mcp-header`.
    "json-schema-2020-12", "http-custom-header-server-validation",
    // Sessions, whose absence is a warning.
    "server-sse-multiple-streams:server-sse-multiple-streams-session", "server-sse-polling",
];
const OF_BOTH: [&str; 5] = [
    "dns-rebinding-protection",
    "tools-call-error",
    "tools-call-simple-text",
    "tools-call-with-progress",
    "tools-list",
];

/// The scenarios in which a check that is not about the wire's schema has passed. `dir` has a folder
/// for each, named `server-SCENARIO-TIME`.
fn passed(dir: &Path) -> BTreeSet<String> {
    let mut passed = BTreeSet::new();
    for folder in fs::read_dir(dir).unwrap().map(Result::unwrap) {
        let name = folder.file_name().into_string().unwrap();
        let scenario = &name["server-".len()..name.len() - "-2027-01-04T09-00-00-000Z".len()];
        let checks = fs::read_to_string(folder.path().join("checks.json")).unwrap();
        for check in serde_json::from_str::<Vec<Value>>(&checks).unwrap() {
            let id = format!("{scenario}:{}", text(&check["id"]));
            let is_excused = NOT_OFFERED.iter().any(|start| id.starts_with(start));
            match check["status"].as_str() {
                Some("FAILURE" | "WARNING") => assert!(is_excused, "{id}: {check:#}"),
                Some("SUCCESS") if !is_excused && !id.contains("wire-schema") => {
                    passed.insert(scenario.to_owned());
                }
                _ => {}
            }
        }
    }
    passed
}

async fn run_suite(revision: &str, its_own: &[&str]) {
    let (hub, port, dir) = (Hub::start().await, Port::reserve(), temp_dir());
    let agent = (settings(hub.url(), &hub.mint("web-1").await).builder().unwrap())
        .on_command("test_simple_text", |_: Value| async { Ok("text") })
        .on_command("test_streaming_elicitation", |_: Value| async { Ok("asks nothing") })
        .on_command("test_logging_tool", |_: Value| async { Ok("logs nothing") })
        .on_command("test_error_handling", |_: Value| async {
            Err::<(), _>(CommandError::new("no"))
        })
        .on_command_with("test_tool_with_progress", |_: Value, command| async move {
            // The hub passes on the latest progress, so each step has to last a while.
            for step in 1..=15 {
                command.progress(step, 15, "working");
                tokio::time::sleep(Duration::from_millis(200)).await;
            }
            Ok(())
        });
    let _agent = agent.connect().await.unwrap();
    let commands = ["test_simple_text", "test_error_handling", "test_tool_with_progress"];
    let allowed = [&commands[..], &["test_streaming_elicitation", "test_logging_tool"]].concat();
    let body = json!({"name": "suite", "role": "member", "allowed_commands": allowed});
    let key = text(&hub.post("/v1/api-keys", body).await.expect(201)["key"]);
    let relay = [port.to_string(), hub.address().port().to_string(), key, "web-1".into()];
    let relay = Sdk::Node.script("tests/e2e/mcp/relay.js").args(relay).spawn();
    relay.listening_on(port.address()).await;

    let url = format!("http://{}/v1/projects/default/mcp", port.address());
    let flags = ["server", "--url", &url, "--suite", "all", "--spec-version", revision, "-o"];
    Sdk::Node.script(SUITE).args(flags).arg(dir.path()).await;
    let due = OF_BOTH.iter().chain(its_own).map(|scenario| scenario.to_string());
    assert_eq!(passed(dir.path()), due.collect());

    // The suite would take a refusal for the text or the error that it wants.
    let ran = hub.all("P/commands").await;
    for (name, state) in commands.into_iter().zip(["succeeded", "failed", "succeeded"]) {
        assert!(ran.iter().any(|it| it["name"] == name && it["state"] == state), "{name}");
    }
}

#[tokio::test]
#[ignore = "needs Node"]
async fn current_revision_conforms() {
    let its_own =
        ["caching", "http-header-validation", "server-sse-multiple-streams", "server-stateless"];
    run_suite(REVISION, &its_own).await;
}

#[tokio::test]
#[ignore = "needs Node"]
async fn previous_revision_conforms() {
    run_suite("2025-11-25", &["ping", "server-initialize"]).await;
}
