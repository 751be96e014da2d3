//! `emit` and `progress` in a script that `lanyard-agent run` has started.

use std::fs;

use lanyard_tests::{
    Hub, Process, Proxy, Value, eventually, eventually_some, json, temp_dir, text,
};
use tempfile::TempDir;

use super::{AWAIT, online_in, run_in, script};
use crate::{
    hub::numbers,
    sdk::{agent_program, ask, assert_says, credential_file, fleet, send},
};

const VARIABLE: &str = "LANYARD_AGENT_CHANNEL";

async fn running(body: &str) -> (Hub, TempDir, Process) {
    let ((hub, web), dir) = (fleet().await, temp_dir());
    script(&dir, "job", &format!("{AWAIT}\n{body}"));
    let agent = online_in(&dir, &hub, &web).await;
    (hub, dir, agent)
}

async fn job(hub: &Hub) -> Value {
    ask(hub, json!({"name": "job"})).await["result"].take()
}

/// Once a script has written it to the end of a line.
async fn contents(dir: &TempDir, file: &str) -> String {
    let read =
        async || fs::read_to_string(dir.path().join(file)).ok().filter(|it| it.ends_with('\n'));
    eventually_some(file, read).await.trim_end().into()
}

fn touch(dir: &TempDir, file: &str) {
    fs::write(dir.path().join(file), "").unwrap();
}

#[tokio::test]
async fn script_emits_and_reports_progress_without_the_credential_or_its_place() {
    let ((hub, web), dir, private) = (fleet().await, temp_dir(), temp_dir());
    let body = r#"set -e
        printf '{"a": [0.1, 18446744073709551615]}\nplain\ncaf\351\n' | lanyard-agent emit note
        seq 3000 | lanyard-agent emit count
        lanyard-agent progress --done 2 --total 5 unpacking the files
        env"#;
    script(&dir, "job", body);
    let file = credential_file(&private, hub.url(), &web);
    let run = run_in(&dir).env("LANYARD_CREDENTIAL_FILE", &file);
    let _agent = run.env("CREDENTIALS_DIRECTORY", private.path()).spawn();

    let command = ask(&hub, json!({"name": "job"})).await;
    assert_eq!(command["state"], "succeeded", "{command}");
    assert_eq!(
        command["progress"],
        json!({"done": 2, "total": 5, "message": "unpacking the files"})
    );
    let (events, data) = (hub.events().await, hub.event_data().await);
    assert_eq!(data[..2], [json!({"a": [0.1, u64::MAX]}), json!("plain")]);
    assert_eq!(
        (&events[2]["name"], &events[2]["data_base64"]),
        (&json!("note"), &json!("xARjYWbp"))
    );
    assert_eq!(data[3..], numbers(1..=3000));

    let environment = text(&command["result"]["stdout"]);
    for hidden in [&web.token, &web.secret, private.path().to_str().unwrap()] {
        assert!(!environment.contains(hidden), "{environment}");
    }
}

#[tokio::test]
async fn events_that_were_not_stored_fail_emit_but_not_their_neighbours() {
    let large = r"head -c 2000000 /dev/zero | tr '\0' x";
    let (hub, _dir, _agent) =
        running(&format!("{{ echo 1; {large}; echo; echo 2; }} | lanyard-agent emit n")).await;
    let result = job(&hub).await;
    assert_eq!((&result["exit_code"], json!(hub.event_data().await)), (&json!(1), json!([1, 2])));
    assert_says(&result["stderr"], &["line 2 was not sent", "1 of 3 events"]);

    hub.patch("P/agents/web-1", json!({"policy": {"daily_events": 2}})).await.ok();
    assert_says(&job(&hub).await["stderr"], &["3 of 3 events", "limit_exceeded"]);
}

#[tokio::test]
async fn emit_gives_up_during_an_outage_and_the_agent_delivers_afterwards() {
    let ((hub, web), dir) = (fleet().await, temp_dir());
    let body = "echo > began; await go; echo 1 | lanyard-agent emit n --timeout 1 2> said";
    // On a busy machine it may give up before the agent has answered at all.
    let body = format!("until grep -qs unacknowledged said; do {body}; done");
    script(&dir, "job", &format!("{AWAIT}\n{body}"));
    let proxy = Proxy::to(hub.address()).await;
    let _agent = run_in(&dir).envs(web.env(&proxy.url())).spawn();
    let id = send(&hub, "job").await;
    contents(&dir, "began").await;
    proxy.stall();
    touch(&dir, "go");
    let gave_up = async || contents(&dir, "said").await.contains("1 events unacknowledged");
    eventually("emit to give up", gave_up).await;
    proxy.resume();
    assert_eq!(hub.wait_command(&id, "failed").await["result"]["exit_code"], 1);
    hub.wait_events(1).await;
    assert_eq!(hub.event_data().await, [1]);
}

#[tokio::test]
async fn channel_needs_its_key_and_admits_nobody_once_the_command_has_ended() {
    let (hub, dir, agent) = running(&format!("echo ${VARIABLE} > channel; await go")).await;
    let id = send(&hub, "job").await;
    let channel = contents(&dir, "channel").await;
    let emit = |channel: &str| {
        agent_program(&["emit", "n"]).env("HOME", dir.path()).env(VARIABLE, channel)
    };
    let (address, key) = channel.rsplit_once(':').unwrap();
    let mistyped = format!("{address}:{}", "0".repeat(key.len()));
    emit(&mistyped).stdin("0").await.expect(1).fails_with("the key is wrong");
    emit("nonsense").stdin("0").await.expect(1).fails_with("has been altered");

    let mut lasting = emit(&channel).spawn();
    lasting.write("1\n");
    hub.wait_events(1).await;
    touch(&dir, "go");
    hub.wait_command(&id, "succeeded").await;
    emit(&channel).stdin("0").await.expect(1).fails_with("its command has ended");
    let late = agent_program(&["progress", "late"]).env(VARIABLE, &channel);
    late.await.expect(1).fails_with("its command has ended");
    lasting.write("2\n");
    hub.wait_events(2).await;
    agent.terminate().await.ok();
    lasting.wait().await.expect(1).fails_with("it has stopped");
    assert_eq!(hub.event_data().await, [1, 2]);
}

#[tokio::test]
async fn script_with_a_credential_of_its_own_or_the_saved_one_still_uses_it() {
    let body = "echo 1 | lanyard-agent emit n --credential-file credential
        (await go; echo 2 | lanyard-agent emit n) > /dev/null 2>&1 &";
    let (hub, dir, _agent) = running(body).await;
    let other = hub.mint("other").await;
    let (file, saved) = (credential_file(&dir, hub.url(), &other), ".local/state/lanyard-agent");
    fs::create_dir_all(dir.path().join(saved)).unwrap();
    fs::copy(file, dir.path().join(saved).join("credential")).unwrap();
    assert_eq!(job(&hub).await["exit_code"], 0);
    touch(&dir, "go");
    assert!(hub.wait_events(2).await.iter().all(|event| event["agent_id"] == other.id));
}

#[tokio::test]
async fn progress_says_what_is_wrong_with_its_use() {
    agent_program(&["progress", "x"]).await.expect(2).fails_with("only in a program that");
    agent_program(&["progress", "--done", "1.5"]).await.expect(2).fails_with("a whole number");
    agent_program(&["progress"]).env(VARIABLE, "x").await.expect(2).fails_with("say how far");
}
