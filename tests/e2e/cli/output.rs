//! One command's output.

use lanyard_protocol::{CommandResult, Introduction, Message, Output, Progress};
use lanyard_tests::{Hub, RawAgent, Value, json, pack, random, temp_dir, text};

use super::{
    hosts::{Hosts, id_in},
    pty::Pty,
    rows, run,
};

/// An agent whose output and progress the test writes itself.
async fn talkative(hub: &Hub) -> RawAgent {
    let mut hello = Introduction::new(random());
    hello.additions.output = true;
    RawAgent::connect_as(hub.url(), &hub.mint("web-1").await, hello).await
}

#[tokio::test]
#[ignore = "needs script, from util-linux"]
async fn a_terminal_gets_a_scripts_output_live_as_text_and_once() {
    let hub = Hub::start().await;
    let hosts = Hosts::start(&hub, 1, "echo one; await go; printf two").await;
    let send = Pty::run(&hub, "send web-01 deploy --timeout 10m");
    send.shows("one\n[running on web-01]").await;
    hosts.touch("go");
    let screen = send.ends_with(0).await;
    assert_eq!(Vec::from_iter(screen.lines().filter(|it| !it.contains("Waiting"))), ["one", "two"]);

    assert_eq!(run(&hub, "send web-01 deploy").await.json()["stdout"], "one\ntwo");
    assert_eq!(run(&hub, "send web-01 deploy --follow").await.ok(), "one\ntwo\n");
    assert_eq!(run(&hub, "send web-01 ping --follow").await.ok(), "\"pong\"\n");
    let printed = run(&hub, "send web-01 deploy --follow --json").await.ok();
    let last: Value = printed.lines().last().unwrap().parse().unwrap();
    assert_eq!(last["command"]["state"], "succeeded");

    let key = hub.post("/v1/api-keys", json!({"name": "ci", "scopes": ["commands:send"]})).await;
    let line = format!("LANYARD_API_KEY={} lanyard send web-01 deploy", text(&key.json["key"]));
    assert!(Pty::shell(&hub, &line).ends_with(0).await.ends_with("one\ntwo\n"));
}

#[tokio::test]
#[ignore = "needs script, from util-linux"]
async fn control_characters_reach_a_file_and_never_a_terminal() {
    let (hub, dir) = (Hub::start().await, temp_dir());
    let deploy =
        r"printf '\033[2J\033]0;x\007\033[31mred\033[m\007\302\233\377\n'; printf '\033cb\n' >&2";
    let _hosts = Hosts::start(&hub, 1, deploy).await;
    let id = text(&run(&hub, "send web-01 deploy --json").await.json()["id"]);
    let output = format!("commands output {id}");
    for line in
        ["send web-01 deploy", "send -l role deploy", "send -l role deploy -f | cat", &output]
    {
        let screen = Pty::run(&hub, line).ends_with(0).await;
        assert!(screen.contains("red\\u0007\\u009b\u{fffd}\n"), "{screen}");
    }
    assert!(Pty::run(&hub, &format!("{output} --json")).ends_with(0).await.contains("text_base64"));

    let file = dir.path().join("out");
    assert_eq!(Pty::run(&hub, &format!("{output} > {}", file.display())).ends_with(0).await, "b\n");
    assert_eq!(
        std::fs::read(file).unwrap(),
        b"\x1b[2J\x1b]0;x\x07\x1b[31mred\x1b[m\x07\xc2\x9b\xff\n"
    );
    assert_eq!(run(&hub, &output).await.stderr, "\x1bcb\n");
}

#[tokio::test]
#[ignore = "needs script, from util-linux"]
async fn progress_is_shown_and_ctrl_c_leaves_the_command_running() {
    let hub = Hub::start().await;
    let mut agent = talkative(&hub).await;
    let mut send = Pty::run(&hub, "send web-1 copy --timeout 10m");
    let id = agent.expect_command().await;
    agent.send(&Message::Progress(Progress::new(&id, Some(3), Some(9), Some("a\x1b[2J")))).await;
    send.shows(r"[running on web-1: 3/9 a\u001b[2J]").await;
    send.press_ctrl_c();
    let screen = send.ends_with(130).await;
    assert!(screen.contains(&format!("lanyard commands output {id} --follow")), "{screen}");

    let listed = Pty::run(&hub, "commands list").ends_with(0).await;
    let row = &rows(&listed)[1];
    assert_eq!([row[3], row[5], row[6]], ["sent", "admin", r"3/9 a\u001b[2J"]);
}

#[tokio::test]
async fn a_gap_is_marked_beside_the_output_and_following_ends_as_send_does() {
    let hub = Hub::start().await;
    let mut agent = talkative(&hub).await;
    let id = hub.send_command("web-1", json!({"name": "go", "timeout_seconds": 600})).await;
    agent.expect_command().await;
    let follower = run(&hub, &format!("commands output {id} --follow")).spawn();
    agent.send(&Message::Output(Output::new(&id, 0, b"head\n", false))).await;
    follower.line_with("head").await;
    let so_far = run(&hub, &format!("commands output {id}")).await.expect(0);
    assert!(so_far.stdout == "head\n" && so_far.stderr.contains("--follow"), "{so_far:?}");

    agent.send(&Message::Output(Output::new(&id, 1005, b"tail", false))).await;
    agent.send(&Message::Result(CommandResult::new(&id, &pack(&()), Some("no")))).await;
    let followed = follower.wait().await.expect(4).fails_with("[... 1000 bytes omitted ...]");
    assert_eq!(followed.stdout, "head\ntail");
}

#[tokio::test]
async fn output_of_many_pages_comes_whole() {
    let hub = Hub::start().await;
    let _hosts = Hosts::start(&hub, 1, "seq 100000").await;
    let expected = String::from_iter((1..=100_000).map(|n| format!("{n}\n")));
    let sent = run(&hub, "send web-01 deploy --follow").await.ok();
    let id = id_in(&run(&hub, "commands list").await.ok(), "cmd_");
    assert!(sent == expected && run(&hub, &format!("commands output {id}")).await.ok() == expected);
}
