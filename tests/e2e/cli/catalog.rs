//! `lanyard catalog`

use std::fs;

use lanyard_tests::{Hub, Program, eventually, json, temp_dir};

use super::{rows, run};
use crate::sdk::program::script;

#[tokio::test]
async fn the_catalogue_lists_commands_and_describes_one() {
    let (hub, commands) = (Hub::start().await, temp_dir());
    let properties = json!({"force": {"type": "boolean"}, "version": {"type": "string"}});
    let schema = json!({"type": "object", "properties": properties, "required": ["version"]});
    let described =
        json!({"description": "Installs it.\nSlowly.\u{1b}[2J", "input_schema": schema});
    script(&commands, "deploy", "true");
    fs::write(commands.path().join("deploy.lanyard.json"), described.to_string()).unwrap();
    let agent = Program::built("lanyard-agent").args(["run", "--commands"]).arg(commands.path());
    let _agent = agent.envs(hub.mint("web-1").await.env(hub.url())).spawn();
    hub.mint("silent").await;
    eventually("the catalogue", async || !hub.get("P/catalog").await.items().is_empty()).await;

    let arguments = "version=TEXT [force:=BOOLEAN]";
    let listed = run(&hub, "catalog").await.ok();
    assert_eq!(rows(&listed)[1], ["deploy", "1", "no", arguments, "Installs it."]);
    let listed = run(&hub, "catalog --agent web-1").await.ok();
    assert_eq!(rows(&listed)[1], ["deploy", "no", arguments, "Installs it."]);
    assert_eq!(run(&hub, "catalog --agent silent --json").await.json(), json!([]));

    let shown = run(&hub, "catalog deploy").await.ok();
    assert!(shown.contains("\n  Slowly.\\u001b[2J\n") && shown.contains(r#""type": "boolean""#));
    assert_eq!(run(&hub, "catalog deploy --json").await.json()[0]["input_schema"], schema);
    run(&hub, "catalog web-1").await.expect(1).fails_with("--agent");
}
