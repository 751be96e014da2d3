//! `lanyard mcp`

use lanyard_tests::{Hub, Value, Version, json, text};

use super::*;
use crate::sdk::assert_says;

fn key_in(configuration: &Value) -> String {
    text(&configuration["mcpServers"]["lanyard"]["headers"]["Authorization"]).replace("Bearer ", "")
}

#[tokio::test]
async fn key_is_bound_to_the_project_and_reads_only_unless_commands_are_named() {
    let hub = Hub::start().await;
    let reader = hub.cli(&["mcp", "reader"]).await.json();
    let url = format!("{}/v1/projects/default/mcp", hub.url());
    assert_eq!(reader["mcpServers"]["lanyard"]["url"], url);
    assert_eq!(names(&tools(&hub.with_key(&key_in(&reader))).await), [FIND, EVENTS, READ]);

    let limits = ["--allow-command", "disk,logs", "--label", "role=web", "--timeout", "1h"];
    let output = hub.cli(&["mcp", "helper"]).args(limits).await;
    assert_says(&output.stderr, &["role=web", "disk,logs", "api-keys revoke --leaked key_"]);
    let helper = output.json();
    assert_eq!(helper["mcpServers"]["lanyard"]["url"], format!("{url}?timeout_seconds=3600"));
    assert_eq!(names(&tools(&hub.with_key(&key_in(&helper))).await)[3..], [CANCEL, "disk", "logs"]);
    let key = hub.get("/v1/api-keys/helper").await.ok();
    let scopes = json!(["agents:read", "events:read", "commands:read", "commands:send"]);
    assert_eq!(
        json!([key["project"], key["selector"], key["scopes"]]),
        json!(["default", "role=web", scopes])
    );

    hub.cli(&["mcp", "late", "--allow-command", "disk", "--timeout", "0"]).await.expect(2);
    hub.cli(&["mcp", "lost", "--project", "missing"]).await.fails_with("no such project");
}

#[tokio::test]
#[ignore = "needs git history"]
async fn no_key_is_made_on_a_hub_that_does_not_serve_mcp() {
    let hub = Hub::builder().version(Version::Released).start().await;
    hub.cli_of(Version::Today, &["mcp", "helper"]).await.fails_with("does not serve MCP");
    assert_eq!(hub.all("/v1/api-keys").await.len(), 1);
}
