use std::ops::Range;

use lanyard_protocol::CommandResult;
use lanyard_tests::{Hub, Program, Value, binary, eventually, json, text};

use super::{pty::Pty, rows, run};

fn numbers(range: Range<u64>) -> Vec<Value> {
    range.map(Value::from).collect()
}

/// The data in each whole line of `events --json`.
fn data(lines: &str) -> Vec<Value> {
    let whole = lines.split_inclusive('\n').filter(|line| line.ends_with('\n'));
    whole.map(|line| serde_json::from_str::<Value>(line).expect(line)["data"].take()).collect()
}

#[tokio::test]
async fn events_prints_the_last_hundred_unless_told_where_to_start() {
    let hub = Hub::start().await;
    let none = run(&hub, "events").await.expect(0);
    assert!(none.stdout.is_empty() && none.stderr.contains("--follow"), "{none:?}");

    hub.connect(&hub.mint("web-1").await).await.emit_all("tick", &numbers(0..1000)).await;
    let mut db = hub.connect(&hub.mint("db-1").await).await;
    db.emit_all("tick", &numbers(1000..1200)).await;
    db.emit("done", &json!(1200)).await;
    let cursor = text(&hub.events().await[49]["cursor"]);
    for (flags, expected) in [
        ("", 1101..1201),
        (" --all", 0..1201),
        (" -n 3", 1198..1201),
        (" -n 2 --agent web-1", 998..1000),
        (" --name done", 1200..1201),
        (&format!(" --after {cursor}"), 50..1201),
    ] {
        assert_eq!(
            data(&run(&hub, &format!("events --json{flags}")).await.ok()),
            numbers(expected),
            "{flags}"
        );
    }
    assert_eq!(
        rows(&run(&hub, "events -n 1").await.ok()),
        [["1970-01-01T00:00:01.000Z", "db-1", "done", "1200"]]
    );
    run(&hub, "events --agent nobody").await.expect(1).fails_with("not_found");
}

#[tokio::test]
async fn data_that_json_cannot_hold_is_piped_as_base64() {
    let hub = Hub::start().await;
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    let frame = agent.seal_events(1, &[("bytes", vec![0xc4, 1, 0xff])]);
    agent.socket.send(frame).await;
    agent.expect_ack(1).await;
    let events = run(&hub, "events").await.expect(0);
    assert!(events.stdout.ends_with("  base64:xAH/\n") && events.stderr.contains("--json"));

    let send = run(&hub, "send web-1 look").spawn();
    let id = agent.expect_command().await;
    agent.report(CommandResult::new(&id, &[0xc4, 1, 0xff], None)).await;
    let sent = send.wait().await.expect(0);
    assert!(sent.stdout == "base64:xAH/\n" && sent.stderr.contains(r#""/w==""#), "{sent:?}");
}

#[tokio::test]
#[ignore = "needs script, from util-linux"]
async fn data_that_json_cannot_hold_is_readable_at_a_terminal() {
    let hub = Hub::start().await;
    let web = hub.mint_with(json!({"name": "web-1", "labels": {"role": "web"}})).await;
    let mut agent = hub.connect(&web).await;
    let record = b"\x81\xa2at\xd6\xff\0\0\0\x3c";
    let frame = agent.seal_events(1, &[("seen", record.to_vec())]);
    agent.socket.send(frame).await;
    agent.expect_ack(1).await;
    let at_terminal = |line: &str| Pty::run(&hub, line);
    let (mut runs, mut id) = (vec![at_terminal("events")], String::new());
    for line in ["send web-1 look", "send -l role look"] {
        runs.push(at_terminal(line));
        id = agent.expect_command().await;
        agent.report(CommandResult::new(&id, record, None)).await;
    }
    runs.push(at_terminal(&format!("commands show {id} --wait 1m")));
    for run in runs {
        let shown = run.ends_with(0).await;
        assert!(shown.contains(r#"{"at":"1970-01-01T00:01:00.000Z"}"#), "{shown}");
        assert!(!shown.contains("base64:"), "{shown}");
    }
}

#[tokio::test]
async fn follow_skips_and_repeats_nothing_across_a_crash() {
    let mut hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let mut agent = hub.connect(&web).await;
    agent.emit_all("tick", &numbers(0..3)).await;
    let follow = Program::built("lanyard").args(["events", "--follow", "--json"]);
    let follow = follow.env("LANYARD_DATA_DIR", hub.data_dir()).spawn();
    eventually("the first events", async || data(&follow.stdout()).len() == 3).await;

    hub.kill();
    follow.line_with("waiting for the hub").await;
    hub.restart().await;
    agent.reconnect(hub.url(), &web).await.emit_all("tick", &numbers(3..6)).await;
    eventually("the later events", async || data(&follow.stdout()).len() >= 6).await;
    assert_eq!(data(&follow.stdout()), numbers(0..6));
}

#[tokio::test]
async fn a_reader_that_goes_away_ends_the_program_quietly() {
    let hub = Hub::start().await;
    let more_than_a_pipe_holds = vec![json!("x".repeat(4000)); 100];
    hub.connect(&hub.mint("web-1").await).await.emit_all("tick", &more_than_a_pipe_holds).await;
    let shell = Program::tool("bash")
        .args(["-c", r#"set -o pipefail; "$0" events | head -1"#])
        .arg(binary("lanyard"));
    let outcome = shell.env("LANYARD_DATA_DIR", hub.data_dir()).await.expect(141);
    assert_eq!((outcome.stdout.lines().count(), &*outcome.stderr), (1, ""));
}
