//! What today's CLI has gained, with a released hub or a released agent.

use lanyard_tests::{
    Hub,
    Version::{Released, Today},
    text,
};

use crate::{cli::pty::Pty, compatibility::host::Host};

#[tokio::test]
#[ignore = "needs git history, and script from util-linux"]
async fn a_released_agents_output_is_shown_as_text_by_either_hub() {
    for version in [Released, Today] {
        let hub = Hub::builder().version(version).start().await;
        let host = Host::enrol(&hub, Released).await;
        let _agent = host.run(Released);
        hub.wait_online("web-1").await;

        let screen = Pty::run(&hub, "send web-1 echo a=1").ends_with(0).await;
        assert_eq!(screen.lines().last(), Some(r#"{"a":"1"}"#), "{screen}");
        let screen = Pty::run(&hub, "send -l role fail").ends_with(4).await;
        assert!(
            screen.contains(if version == Today { "web-1 ! why\n" } else { "why" }),
            "{screen}"
        );

        let id = text(&hub.cli(&["send", "web-1", "echo", "7", "--json"]).await.json()["id"]);
        assert_eq!(hub.cli(&["commands", "output", &id]).await.ok(), "7\n");
    }
}

#[tokio::test]
#[ignore = "needs git history"]
async fn a_released_hub_is_called_too_old_and_is_sent_nothing_in_part() {
    let hub = Hub::builder().version(Released).start().await;
    let host = Host::enrol(&hub, Released).await;
    let run = |line: &str| hub.cli(&Vec::from_iter(line.split(' ')));
    for line in [
        "send -l role ping --at-once 1",
        "send -l role ping --dry-run",
        "send -l role ping --online",
        "send -l role ping --any",
        "send --agents web-1 ping",
        "send web-1 ping --metadata a=b",
        "batches list",
        "batches retry bat_0",
        "catalog",
        "agents connections web-1",
        "agents forget web-1",
        "agents list --offline-for 1h",
        "agents revoke --offline-for 0",
        "enrollment-tokens add pods --ephemeral 1h",
        "api-keys add ci --allow-command ping",
    ] {
        run(line).await.expect(1).fails_with("this hub is too old for");
    }
    assert!(hub.get("P/commands").await.items().is_empty());

    let _agent = host.run(Released);
    for line in ["send web-1 ping --follow", "send -l role ping --follow"] {
        let sent = run(line).await.expect(0);
        assert!(sent.stdout.contains("\"pong\"") && sent.stderr.contains("too old"), "{sent:?}");
    }
    let id = text(&hub.get("P/commands").await.items()[0]["id"]);
    run(&format!("commands output {id}")).await.expect(1).fails_with("too old for live output");
    run("commands list --since 1h").await.expect(1).fails_with("too old for --sent-by");
    let key = text(&run("api-keys add ci --json").await.json()["id"]);
    run(&format!("api-keys revoke --leaked {key}")).await.expect(1).fails_with("not cancelled");
}
