//! `lanyard-agent run --commands DIR`.

use std::{fs, os::unix::fs::symlink};

use lanyard_tests::{
    Hub, Minted, Process, Value, eventually, eventually_some, json, temp_dir, text,
};
use tempfile::TempDir;

use super::{executable, script};
use crate::sdk::{agent_program, ask, assert_says, fleet, send};

async fn running() -> (Hub, Minted, TempDir, Process) {
    let (hub, web) = fleet().await;
    let dir = temp_dir();
    let run = agent_program(&["run", "--commands"]).arg(dir.path()).envs(web.env(hub.url()));
    let agent = run.env("COPY", format!("Bearer {}", web.token)).env("REGION", "eu").spawn();
    agent.line_with("online").await;
    (hub, web, dir, agent)
}

async fn run(hub: &Hub, name: &str) -> Value {
    ask(hub, json!({"name": name})).await
}

#[tokio::test]
async fn arguments_arrive_as_json_on_standard_input_and_nowhere_else() {
    let (hub, _, dir, _agent) = running().await;
    script(&dir, "show", "cat; echo $# $LANYARD_COMMAND_ID >&2");
    let args = json!({"text": "$(echo a); `echo b` 'c' \"é\"\n", "n": 0.1});
    let command = ask(&hub, json!({"name": "show", "args": args})).await;
    let result = &command["result"];
    assert_eq!(serde_json::from_str::<Value>(&text(&result["stdout"])).unwrap(), args);
    assert_eq!(result["stderr"], format!("0 {}\n", text(&command["id"])));
    assert_eq!((&command["state"], &result["exit_code"]), (&json!("succeeded"), &json!(0)));

    script(&dir, "deaf", "true");
    let unread = ask(&hub, json!({"name": "deaf", "args": "x".repeat(500_000)})).await;
    assert_eq!(unread["state"], "succeeded");
}

#[tokio::test]
async fn failing_program_fails_its_command_with_its_status_and_output() {
    let (hub, _, dir, _agent) = running().await;
    script(&dir, "fail", "echo why >&2; exit 7");
    let failed = run(&hub, "fail").await;
    assert_eq!(failed["state"], "failed");
    let expected = json!({"exit_code": 7, "stdout": "", "stderr": "why\n", "truncated": false});
    assert_eq!(failed["result"], expected);

    script(&dir, "crash", "kill -9 $$");
    assert_says(&run(&hub, "crash").await["error"], &["SIGKILL"]);
    executable(&dir.path().join("no-interpreter"), "echo a shell ran this\n");
    assert_says(&run(&hub, "no-interpreter").await["error"], &["#! line"]);
}

#[tokio::test]
async fn endless_output_is_cut_and_still_fits_a_frame() {
    let (hub, _, dir, _agent) = running().await;
    let flood = r"head -c 3000000 /dev/zero | tr '\0' '\377'";
    script(&dir, "flood", &format!("{flood}; {flood} >&2"));
    let command = run(&hub, "flood").await;
    assert_eq!(command["state"], "succeeded", "{}", command["error"]);
    assert_eq!(command["result"]["truncated"], true);
    assert!((100 << 10..=128 << 10).contains(&text(&command["result"]["stdout"]).len()));
}

#[tokio::test]
async fn long_output_keeps_its_head_and_its_tail() {
    let (hub, _, dir, _agent) = running().await;
    script(&dir, "long", "seq 100000; echo FINAL; exit 1");
    let result = &run(&hub, "long").await["result"];
    let (stdout, omitted) =
        (text(&result["stdout"]), result["stdout_omitted_bytes"].as_u64().unwrap());
    let (head, tail) =
        stdout.split_once(&format!("\n[... {omitted} bytes omitted ...]\n")).unwrap();
    let all = (1..=100_000).map(|n| format!("{n}\n")).collect::<String>() + "FINAL\n";
    assert!(all.starts_with(head) && all.ends_with(tail) && head.len().min(tail.len()) > 60_000);
    assert_eq!(head.len() + omitted as usize + tail.len(), all.len());
    assert_eq!(result["truncated"], true);
}

#[tokio::test]
async fn output_that_is_not_utf8_also_comes_as_its_exact_bytes() {
    let (hub, _, dir, _agent) = running().await;
    script(&dir, "latin", r"printf 'caf\351'; printf '\303' >&2; sleep 0.1; printf '\251' >&2");
    let expected = json!({
        "exit_code": 0, "stdout": "caf\u{fffd}", "stdout_base64": "Y2Fm6Q==", "stderr": "é",
        "truncated": false,
    });
    assert_eq!(run(&hub, "latin").await["result"], expected);
}

#[tokio::test]
async fn output_is_cut_to_what_a_hub_with_small_frames_takes() {
    let (hub, web) = crate::sdk::fleet_with(&["--max-frame-bytes", "4KiB"]).await;
    let dir = temp_dir();
    script(&dir, "flood", "seq 100000; seq 100000 >&2");
    let run_it = agent_program(&["run", "--commands"]).arg(dir.path());
    let _agent = run_it.envs(web.env(hub.url())).spawn();
    let command = run(&hub, "flood").await;
    assert_eq!(command["state"], "succeeded", "{}", command["error"]);
    assert_eq!(command["result"]["truncated"], true);
    assert!(text(&command["result"]["stdout"]).starts_with("1\n2\n"));
}

#[tokio::test]
async fn nothing_outside_the_directory_can_be_run() {
    let (hub, _, dir, _agent) = running().await;
    let outside = temp_dir();
    let (target, mark) = (outside.path().join("target"), outside.path().join("ran"));
    let body = format!("touch {}", mark.display());
    fs::create_dir(dir.path().join("below")).unwrap();
    script(&outside, "target", &body);
    script(&dir, ".hidden", &body);
    script(&dir, "below/nested", &body);
    fs::write(dir.path().join("plain"), format!("#!/bin/sh\n{body}\n")).unwrap();
    symlink(&target, dir.path().join("link")).unwrap();
    let relative = format!("../{}/target", outside.path().file_name().unwrap().display());
    let absolute = target.to_str().unwrap();
    for name in [absolute, &relative, "link", ".hidden", "below", "below/nested", "plain", "true"] {
        let command = run(&hub, name).await;
        assert_eq!((&command["state"], &command["result"]), (&json!("failed"), &Value::Null));
    }
    assert!(!mark.exists());

    script(&dir, "inside", "true");
    symlink("inside", dir.path().join("alias")).unwrap();
    assert_eq!(run(&hub, "alias").await["state"], "succeeded");
    assert_says(&run(&hub, "other").await["error"], &["this agent has alias, inside, ping"]);
}

#[tokio::test]
async fn credential_is_not_in_a_commands_environment() {
    let (hub, web, dir, agent) = running().await;
    script(&dir, "env", "env");
    let environment = text(&run(&hub, "env").await["result"]["stdout"]);
    assert_says(&environment, &["REGION=eu", "PATH="]);
    for shown in [environment, agent.logs()] {
        assert!(!shown.contains(&web.token) && !shown.contains(&web.secret));
    }
}

/// Starts the command `tree`, whose program starts a child, and returns the ids of both processes.
async fn start_tree(hub: &Hub, dir: &TempDir, timeout_seconds: u32) -> (String, Vec<String>) {
    let file = dir.path().join("ids");
    let _ = fs::remove_file(&file);
    script(
        dir,
        "tree",
        &format!("trap '' TERM; sleep 120 & echo $$ $! > {}; wait", file.display()),
    );
    let command = json!({"name": "tree", "timeout_seconds": timeout_seconds});
    let id = hub.send_command("web-1", command).await;
    let read = async || fs::read_to_string(&file).ok().filter(|ids| ids.ends_with('\n'));
    (id, eventually_some("the program", read).await.split_whitespace().map(Into::into).collect())
}

#[cfg(target_os = "linux")]
fn is_alive(process: &str) -> bool {
    fs::read_to_string(format!("/proc/{process}/stat")).is_ok_and(|stat| !stat.contains(") Z "))
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn whole_process_group_is_killed_on_time_out_cancellation_and_revocation() {
    let (hub, _, dir, agent) = running().await;
    let gone = async |all: Vec<String>| {
        eventually("the processes to end", async || !all.iter().any(|id| is_alive(id))).await;
    };
    let (id, processes) = start_tree(&hub, &dir, 2).await;
    assert_says(&hub.wait_command(&id, "failed").await["error"], &["timed out"]);
    gone(processes).await;

    let (id, processes) = start_tree(&hub, &dir, 100).await;
    assert!(processes.iter().all(|id| is_alive(id)));
    hub.cli(&["commands", "cancel", &id]).await.ok();
    gone(processes).await;

    let (_, processes) = start_tree(&hub, &dir, 100).await;
    hub.revoke("web-1").await;
    agent.wait().await.expect(3);
    gone(processes).await;
}

#[tokio::test]
async fn sigterm_lets_a_running_command_finish() {
    let (hub, _, dir, agent) = running().await;
    let go = dir.path().join("go");
    let wait = format!("for _ in $(seq 600); do [ -e {} ] && exit; sleep 0.1; done", go.display());
    script(&dir, "slow", &wait);
    let id = send(&hub, "slow").await;
    agent.line_with("running slow").await;
    agent.signal(rustix::process::Signal::TERM);
    agent.line_with("shutting down").await;
    fs::write(go, "").unwrap();
    agent.wait().await.ok();
    assert_eq!(hub.command(&id).await["state"], "succeeded");
}
