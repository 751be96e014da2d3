use lanyard_protocol::CommandResult;
use lanyard_tests::{Frame, Hub, Process, Program, json, pack, temp_dir, text};

use super::{rows, run};

async fn example(hub: &Hub, name: &str) -> Process {
    let minted = hub.mint_with(json!({"name": name, "labels": {"role": "web"}})).await;
    let agent = Program::built("agent").envs(minted.env(hub.url())).spawn();
    hub.wait_online(name).await;
    agent
}

#[tokio::test]
async fn arguments_come_from_the_line_a_file_or_standard_input() {
    let (hub, dir) = (Hub::start().await, temp_dir());
    let _agent = example(&hub, "web-1").await;
    let args = r#"{"n":18446744073709551615,"text":"é"}"#;
    std::fs::write(dir.path().join("args.json"), format!("\u{feff}{args}\r\n")).unwrap();
    let echo = |source| hub.cli(&["send", "web-1", "echo", source]);
    for program in [echo(args), echo("@args.json").current_dir(&dir), echo("-").stdin(args)] {
        assert_eq!(program.await.ok().trim_end(), args);
    }
    assert_eq!(echo("-5").await.ok(), "-5\n");
    echo("{service: web}").await.expect(2).fails_with("quote it");
    echo("@missing.json").await.expect(2).fails_with("missing.json");
    assert_eq!(hub.get("P/commands").await.items().len(), 4);
}

#[tokio::test]
async fn pairs_are_text_unless_they_are_marked_as_json() {
    let hub = Hub::start().await;
    let _agent = example(&hub, "web-1").await;
    let echoed = run(&hub, "send web-1 echo version=1.10 --timeout 5m zip=007 n:=3 on:=true").await;
    assert_eq!(echoed.json(), json!({"version": "1.10", "zip": "007", "n": 3, "on": true}));
    assert_eq!(run(&hub, r#"send web-1 echo "a=b""#).await.json(), "a=b");
    run(&hub, "send web-1 echo a=1 {}").await.expect(2).fails_with("is not key=text");
    run(&hub, "send -l role=web web-1 echo a=1").await.expect(2).fails_with(r#""echo" is not"#);
    assert_eq!(hub.get("P/commands").await.items().len(), 2);
}

#[tokio::test]
async fn a_command_is_shown_with_its_sender_and_metadata() {
    let hub = Hub::start().await;
    hub.mint("web-1").await;
    let id =
        run(&hub, "send web-1 go --metadata ticket=007 --metadata try:=2 --no-wait").await.ok();
    let command = hub.command(id.trim()).await;
    assert_eq!(command["metadata"], json!({"ticket": "007", "try": 2}));
    let shown = run(&hub, &format!("commands show {}", id.trim())).await.ok();
    for field in [["metadata.ticket", "007"], ["sent_by", &text(&command["sent_by"])]] {
        assert!(rows(&shown).contains(&field.to_vec()), "{shown}");
    }
}

#[tokio::test]
async fn targets_are_listed_narrowed_to_those_online_and_named_by_a_dry_run() {
    let (hub, dir) = (Hub::start().await, temp_dir());
    let _agents = (example(&hub, "web-1").await, example(&hub, "web-2").await);
    hub.mint_with(json!({"name": "away", "labels": {"role": "web"}})).await;
    let names = |table: String| {
        let mut names = Vec::from_iter(rows(&table)[1..].iter().map(|row| row[0].to_owned()));
        names.sort();
        names
    };
    assert_eq!(
        names(run(&hub, "send -l role go --dry-run").await.ok()),
        ["away", "web-1", "web-2"]
    );
    assert_eq!(names(run(&hub, "send away go --dry-run").await.ok()), ["away"]);
    assert_eq!(run(&hub, "send -l role go --dry-run --online --json").await.json()["count"], 2);
    run(&hub, "send -l none go --dry-run").await.expect(1).fails_with("no agent matches");
    run(&hub, "send --agents web-1,nobody ping").await.expect(1).fails_with("nobody");
    for wrong in
        ["-a ,", "-a web-1 -l role", "-a web-1 --any", "web-1 --online", "web-1 --canary 1"]
    {
        run(&hub, &format!("send {wrong} ping")).await.expect(2);
    }
    for wrong in ["--at-once 0", "--at-once 101%", "--canary 0", "--any --at-once 1"] {
        run(&hub, &format!("send -l role ping {wrong}")).await.expect(2);
    }
    assert!(hub.get("P/commands").await.items().is_empty());

    std::fs::write(dir.path().join("hosts"), "web-2\r\n\r\naway\r\n").unwrap();
    let sent = run(&hub, "send -a web-1 -a @hosts --online ping").current_dir(&dir).await.expect(0);
    assert!(sent.stderr.contains("Skipped away: offline"), "{sent:?}");
    assert_eq!(names(sent.stdout), ["web-1", "web-2"]);
}

#[tokio::test]
async fn the_exit_code_tells_failed_from_pending_from_refused() {
    let hub = Hub::start().await;
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    let send = run(&hub, "send web-1 restart --json").spawn();
    let id = agent.expect_command().await;
    agent.report(CommandResult::new(&id, &pack(&7), Some("no such service"))).await;
    let failed = send.wait().await.expect(4).fails_with("no such service");
    assert_eq!(failed.stdout.parse::<serde_json::Value>().unwrap(), hub.command(&id).await);
    hub.cli(&["commands", "show", &id]).await.ok();
    hub.cli(&["commands", "show", &id, "--wait", "1s"]).await.expect(4);

    hub.mint("offline").await;
    run(&hub, "send offline ping --wait 100ms").await.expect(5).fails_with("still queued");
    run(&hub, "send offline ping --ttl 1s").await.expect(4).fails_with("expired");
    run(&hub, "send nobody ping").await.expect(1).fails_with("not_found");
    run(&hub, "send web-1").await.expect(2);
}

#[tokio::test]
async fn a_queued_command_is_listed_repeated_by_key_and_cancelled() {
    let hub = Hub::start().await;
    hub.mint("web-1").await;
    let send = "send web-1 restart --no-wait --idempotency-key deploy-7";
    let printed = run(&hub, send).await.ok();
    assert_eq!(run(&hub, send).await.ok(), printed);
    let id = printed.trim_end();
    let table = run(&hub, "commands list --state queued").await.ok();
    assert_eq!(
        (rows(&table).len(), &rows(&table)[1][..4]),
        (2, &[id, "web-1", "restart", "queued"][..])
    );
    assert_eq!(hub.cli(&["commands", "cancel", id]).await.ok(), format!("{id}: cancelled\n"));
}

#[tokio::test]
async fn cancelling_fails_if_the_command_finishes_anyway() {
    let hub = Hub::start().await;
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    let id = hub.send_command("web-1", json!({"name": "restart"})).await;
    agent.expect_command().await;
    let cancel = hub.cli(&["commands", "cancel", &id, "--wait", "1m"]).spawn();
    assert_eq!(agent.receive().await, Frame::Cancel(id.clone()));
    agent.answer(&id, &json!("done")).await;
    cancel.wait().await.expect(1).fails_with("ended before");
}

#[tokio::test]
async fn cancelling_an_interrupted_command_does_not_claim_that_it_has_ended() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let mut first = hub.connect(&web).await;
    let id = hub.send_command("web-1", json!({"name": "job"})).await;
    first.expect_command().await;
    let _second = hub.connect(&web).await;
    run(&hub, &format!("commands show {id} --wait 1m")).await.expect(4);
    let cancel = run(&hub, &format!("commands cancel {id}")).await.expect(1);
    cancel.fails_with("may still be running, or may have finished. Another process");
}

#[tokio::test]
async fn sending_by_label_reports_every_agent() {
    let hub = Hub::start().await;
    let _agents = (example(&hub, "web-1").await, example(&hub, "web-2").await);
    let table = run(&hub, "send --label role=web echo [1]").await.ok();
    let results: Vec<_> =
        rows(&table).iter().map(|row| [row[0], row[2], row[3]].join(" ")).collect();
    assert_eq!(results, ["AGENT STATE RESULT", "web-1 succeeded [1]", "web-2 succeeded [1]"]);
    assert_eq!(
        run(&hub, "send -l role=web ping --json").await.json()["commands"][1]["result"],
        "pong"
    );
    run(&hub, "send -l role=web unknown").await.expect(4).fails_with("2 of 2");
    run(&hub, "send -l role=db ping").await.expect(1).fails_with("no agent matches");

    hub.mint_with(json!({"name": "offline", "labels": {"role": "db"}})).await;
    run(&hub, "send -l role=db ping --wait 100ms").await.expect(5).fails_with("1 of 1");
    run(&hub, "agents edit web-2 --allowed-commands echo").await.ok();
    run(&hub, "send -l role=web ping").await.expect(4).fails_with("Skipped web-2");
}

#[tokio::test]
async fn send_waits_out_a_restart_and_sends_once() {
    let mut hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let send = run(&hub, "send web-1 ping --wait 5m").spawn();
    send.line_with("Waiting").await;
    hub.kill();
    hub.restart().await;
    let mut agent = hub.connect(&web).await;
    let id = agent.expect_command().await;
    agent.answer(&id, &json!("pong")).await;
    assert_eq!(send.wait().await.ok(), "\"pong\"\n");
    assert_eq!(hub.get("P/commands").await.items().len(), 1);
}

#[tokio::test]
async fn a_key_that_may_only_send_still_gets_its_result() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let key = hub
        .post("/v1/api-keys", json!({"name": "ci", "scopes": ["commands:send"]}))
        .await
        .expect(201);
    let send = run(&hub, "send web-1 ping").env("LANYARD_API_KEY", text(&key["key"])).spawn();
    send.line_with("Waiting").await;
    let mut agent = hub.connect(&web).await;
    let id = agent.expect_command().await;
    agent.answer(&id, &json!("pong")).await;
    assert_eq!(send.wait().await.ok(), "\"pong\"\n");
}
