//! Agents are not trusted with an operator's terminal.

use lanyard_protocol::{CommandResult, Introduction};
use lanyard_tests::{Hub, Output, RawAgent, Value, json, pack, random};

use super::run;

/// It would clear the screen, set the title, forge a line and reverse the rest.
const HOSTILE: &str = "\u{1b}[2J\u{1b}]0;x\u{7}\u{9b}1m\r\nforged\u{202e}\u{2028}";

#[track_caller]
fn expect_escaped(output: &Output) {
    let text = format!("{}{}", output.stdout, output.stderr);
    assert!(text.contains("forged"), "it is shown: {text}");
    assert!(text.chars().all(|c| matches!(c, ' '..='~' | '\n' | '…')), "{text:?}");
    assert!(!text.contains("\nforged"), "{text:?}");
}

#[tokio::test]
async fn text_from_agents_is_escaped_in_every_form_of_output() {
    let hub = Hub::start().await;
    let web = hub.mint_with(json!({"name": "web-1", "labels": {"role": "web"}})).await;
    let mut hello = Introduction::new(random());
    hello.info.insert(HOSTILE.into(), HOSTILE.into());
    let mut agent = RawAgent::connect_as(hub.url(), &web, hello).await;
    let data = json!({HOSTILE: HOSTILE});
    agent.emit("log", &data).await;

    let mut id = String::new();
    for line in
        ["send web-1 go", "send web-1 go --json", "send -l role go", "send -l role go --json"]
    {
        let send = run(&hub, line).spawn();
        id = agent.expect_command().await;
        agent.report(CommandResult::new(&id, &pack(&data), Some(HOSTILE))).await;
        expect_escaped(&send.wait().await.expect(4));
    }
    for line in ["events", "agents show web-1", "commands list", &format!("commands show {id}")] {
        expect_escaped(&run(&hub, line).await.expect(0));
        expect_escaped(&run(&hub, line).arg("--json").await.expect(0));
    }
    expect_escaped(&hub.cli(&["agents", "revoke", HOSTILE]).await.expect(1));
    let event: Value = run(&hub, "events --json").await.json();
    assert_eq!(event["data"], data, "scripts get it unchanged");
}
