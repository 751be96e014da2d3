//! `lanyard-agent emit`.

use lanyard_tests::{Hub, Minted, Program, json};

use crate::{
    hub::numbers,
    sdk::{agent_program, ask, assert_says, fleet, fleet_with},
};

fn emit(hub: &Hub, agent: &Minted) -> Program {
    agent_program(&["emit", "log"]).envs(agent.env(hub.url()))
}

#[tokio::test]
async fn each_line_is_json_or_else_text_and_all_are_stored_at_the_exit() {
    let (hub, web) = fleet().await;
    let input =
        "{\"a\": [1]}\r\nplain é\n\n007\n{broken\n8944500102198304826123\n0.30000000000000004";
    assert_says(emit(&hub, &web).stdin(input).await.expect(0).stderr, &["line 5 is not JSON"]);
    emit(&hub, &web).arg("--text").stdin("1.10\n").await.ok();
    let utf16: Vec<_> = "[1]\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    emit(&hub, &web).stdin(utf16).await.ok();
    let expected = json!([
        {"a": [1]}, "plain é", "007", "{broken", "8944500102198304826123", 0.30000000000000004,
        "1.10", [1],
    ]);
    assert_eq!(json!(hub.event_data().await), expected);
}

#[tokio::test]
async fn line_that_is_not_utf8_keeps_its_bytes_and_is_remarked_on() {
    let (hub, web) = fleet().await;
    let output = emit(&hub, &web).stdin(*b"ok\ncaf\xe9\n").await.expect(0);
    assert_says(output.stderr, &["line 2 is not UTF-8"]);
    assert_eq!(hub.events().await[1]["data_base64"], "xARjYWbp");
}

#[tokio::test]
async fn emit_and_doctor_beside_run_displace_nothing() {
    let (hub, web) = fleet().await;
    let run = agent_program(&["run"]).envs(web.env(hub.url())).spawn();
    run.line_with("online").await;
    let mut following = emit(&hub, &web).spawn();
    following.write("0\n");
    hub.wait_events(1).await;
    for number in 1..6 {
        emit(&hub, &web).stdin(number.to_string()).await.ok();
        agent_program(&["doctor"]).envs(web.env(hub.url())).await.ok();
    }
    assert_eq!(ask(&hub, json!({"name": "ping"})).await["result"], "pong");
    following.write("6\n");
    following.close_stdin();
    assert_eq!(following.wait().await.expect(0).stderr, "");

    assert_eq!(hub.event_data().await, numbers(0..=6));
    assert!(!run.logs().contains("offline"));
    assert!(hub.agent("web-1").await["cloned_at"].is_null());
}

#[tokio::test]
async fn lines_that_were_not_stored_fail_the_run_but_not_their_neighbours() {
    let (hub, web) = fleet().await;
    let output = emit(&hub, &web).stdin(format!("1\n{}\n2\n", "x".repeat(2 << 20))).await;
    output.expect(1).fails_with("line 2 was not sent").fails_with("1 of 3 events");
    hub.patch("P/agents/web-1", json!({"policy": {"daily_events": 3}})).await.ok();
    emit(&hub, &web).stdin("3\n4\n").await.expect(1).fails_with("limit_exceeded");
    assert_eq!(hub.event_data().await, [1, 2, 3]);
}

#[tokio::test]
async fn first_line_may_be_as_large_as_this_hub_allows() {
    let (hub, web) = fleet_with(&["--max-frame-bytes", "4MiB"]).await;
    hub.pause();
    let mut process = emit(&hub, &web).spawn();
    process.write(&format!("{}\n", "x".repeat(2 << 20)));
    process.close_stdin();
    hub.resume();
    process.wait().await.ok();
}

#[tokio::test]
async fn absent_hub_is_waited_for_until_the_time_out() {
    let (mut hub, web) = fleet().await;
    hub.kill();
    let hasty = emit(&hub, &web).args(["--timeout", "1"]).stdin("1\n").await;
    hasty.expect(1).fails_with("1 events unacknowledged").fails_with("cannot connect");

    let patient = emit(&hub, &web).stdin("2\n").spawn();
    patient.line_with("offline").await;
    hub.restart().await;
    patient.wait().await.ok();
    assert_eq!(hub.event_data().await, [2]);
}

#[tokio::test]
async fn pretty_printed_json_is_one_event_and_is_sent_without_waiting_for_more() {
    let (hub, web) = fleet().await;
    let rows = json!([{"host": "a", "ports": [80, 443]}, {"host": "b"}]);
    let mut following = emit(&hub, &web).spawn();
    following.write(&format!("{rows:#}\n[INFO] up\n{{\n"));
    hub.wait_events(2).await;
    following.write("  \"late\": true\n}\n");
    following.close_stdin();
    assert_eq!(following.wait().await.expect(0).stderr, "");
    emit(&hub, &web).arg("--text").stdin("[\n]").await.ok();
    assert_eq!(json!(hub.event_data().await), json!([rows, "[INFO] up", {"late": true}, "[", "]"]));
}

#[tokio::test]
async fn no_number_is_changed_without_a_remark() {
    let (hub, web) = fleet().await;
    let huge = "[\n123456789012345678901234567890\n]";
    let output = emit(&hub, &web).stdin(format!("{huge}\n1700000000.123456789\n")).await.expect(0);
    assert_says(
        output.stderr,
        &["line 1 has too large an integer", "line 4 has a number with more digits"],
    );
    assert_eq!(hub.event_data().await, [json!(huge), json!(1_700_000_000.123_456_7)]);
}

#[tokio::test]
async fn sighup_does_not_end_it() {
    let (hub, web) = fleet().await;
    let mut following = emit(&hub, &web).spawn();
    following.write("1\n");
    hub.wait_events(1).await;
    following.signal(rustix::process::Signal::HUP);
    following.write("2\n");
    following.close_stdin();
    following.wait().await.ok();
    assert_eq!(hub.event_data().await, [1, 2]);
}
