//! `lanyard-agent run` streams what its programs write.

use std::fs;

use lanyard_tests::{json, temp_dir, text};
use rustix::process::Signal;

use super::{AWAIT, online_in, script};
use crate::sdk::{
    ask, assert_says, fleet,
    reader::{Reader, lines},
    send,
};

#[tokio::test]
async fn both_streams_are_seen_while_the_program_runs_and_are_in_its_result_too() {
    let ((hub, web), dir) = (fleet().await, temp_dir());
    let body = r"printf 'caf\303'; printf 'na\357ve' >&2; await go; printf '\251'";
    script(&dir, "job", &format!("{AWAIT}\n{body}"));
    let _agent = online_in(&dir, &hub, &web).await;
    let id = send(&hub, "job").await;
    let mut reader = Reader::new(&hub, &id);
    reader.wait_for("stderr", "ve").await;
    fs::write(dir.path().join("go"), "").unwrap();
    let output = reader.finish().await;
    assert_eq!(
        (output.text("stdout"), output.bytes("stderr")),
        ("café".into(), b"na\xefve".into())
    );
    assert_eq!(hub.command(&id).await["result"]["stdout"], "café");
}

#[tokio::test]
async fn what_a_cancelled_program_says_as_it_cleans_up_is_kept() {
    let ((hub, web), dir) = (fleet().await, temp_dir());
    script(&dir, "job", &format!("{AWAIT}\ntrap 'echo undone; exit' TERM; echo began; await go"));
    let _agent = online_in(&dir, &hub, &web).await;
    let id = send(&hub, "job").await;
    Reader::new(&hub, &id).wait_for("stdout", "began\n").await;
    hub.request("POST", &format!("P/commands/{id}/cancel")).await.ok();
    hub.wait_command(&id, "cancelled").await;
    assert_eq!(Reader::new(&hub, &id).finish().await.text("stdout"), "began\nundone\n");
}

#[tokio::test]
async fn flood_keeps_both_ends_though_the_agent_is_stopped_right_after_its_result() {
    let ((hub, web), dir) = (fleet().await, temp_dir());
    script(&dir, "flood", "seq 1000000");
    let agent = online_in(&dir, &hub, &web).await;
    let command = ask(&hub, json!({"name": "flood"})).await;
    agent.signal(Signal::TERM);
    agent.wait().await.ok();
    let output = Reader::new(&hub, &text(&command["id"])).finish().await;
    output.assert_has_both_ends_of(&lines(1_000_000));
}

#[tokio::test]
async fn endless_output_holds_up_neither_another_command_nor_its_own_cancellation() {
    let ((hub, web), dir) = (fleet().await, temp_dir());
    script(&dir, "endless", "while [ -e \"$PWD\" ]; do seq 20000; sleep 0.01; done");
    script(&dir, "quiet", "echo hello");
    let _agent = online_in(&dir, &hub, &web).await;
    let endless = send(&hub, "endless").await;
    hub.get(&format!("P/commands/{endless}/output?wait=50")).await.ok();
    let quiet = send(&hub, "quiet").await;
    assert_eq!(Reader::new(&hub, &quiet).finish().await.text("stdout"), "hello\n");
    hub.request("POST", &format!("P/commands/{endless}/cancel")).await.ok();
    assert_says(&hub.wait_command(&endless, "cancelled").await["result"]["stdout"], &["1\\n2\\n"]);
}
