//! What a service manager relies on: exit codes, and the unit in packaging/systemd.

use std::fs;

use lanyard_tests::{Hub, Proxy, json, repository, temp_dir, text};

use super::script;
use crate::sdk::{agent_program, assert_says, fleet};

#[tokio::test]
async fn without_its_secret_it_exits_at_once_and_names_the_variable() {
    let (hub, web) = fleet().await;
    let proxy = Proxy::to(hub.address()).await;
    for args in [&["run"][..], &["emit", "log"]] {
        let program = || agent_program(args).envs(web.env(&proxy.url()));
        let unset = program().without_env("LANYARD_SECRET");
        for program in [unset, program().env("LANYARD_SECRET", ""), agent_program(args)] {
            program.await.expect(2).fails_with("LANYARD_SECRET");
        }
    }
    assert_eq!(proxy.connections(), 0);
}

#[tokio::test]
async fn wrong_usage_exits_with_2_and_never_repeats_a_credential() {
    let (hub, web) = fleet().await;
    let cases: [(&[&str], &str); 6] = [
        (&[], "Usage"),
        (&["emit"], "name the event"),
        (&["run", "--comands", "a"], "unexpected argument"),
        (&["run", "--commands", "missing"], "--commands missing cannot be read"),
        (&["run", "--max-commands", "0"], "a number from 1 up"),
        (&["run", &web.secret], "unexpected argument"),
    ];
    for (args, complaint) in cases {
        let output = agent_program(args).envs(web.env(hub.url())).await;
        assert!(!output.expect(2).fails_with(complaint).stderr.contains(&web.secret));
    }
    assert_says(agent_program(&["run", "--help"]).await.ok(), &["Exit codes"]);
}

#[tokio::test]
async fn expiry_and_revocation_have_exit_codes_of_their_own() {
    let (hub, old) = fleet().await;
    let agent = agent_program(&["run"]).envs(old.env(hub.url())).spawn();
    agent.line_with("online").await;
    let new = hub.rotate("web-1", 0).await;
    agent.wait().await.expect(4).fails_with("expired");

    hub.revoke("web-1").await;
    for args in [&["run"][..], &["emit", "log"]] {
        agent_program(args)
            .envs(new.env(hub.url()))
            .stdin("1")
            .await
            .expect(3)
            .fails_with("revoked");
    }
}

#[tokio::test]
async fn packaged_unit_enrols_runs_and_is_not_restarted_after_a_revocation() {
    let unit = repository().join("packaging/systemd/lanyard-agent.service");
    let unit = fs::read_to_string(unit).unwrap();
    let (state, commands) = (temp_dir(), temp_dir());
    let unit = unit.replace("/var/lib/lanyard-agent", state.path().to_str().unwrap());
    let unit = unit.replace("/etc/lanyard-agent/commands", commands.path().to_str().unwrap());
    let setting = |name: &str| {
        let value = unit.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix('='));
        value.unwrap_or_else(|| panic!("the unit has no {name}"))
    };
    script(&commands, "greet", "echo hello");

    let hub = Hub::start().await;
    let env_file = hub.cli(&["enrollment-tokens", "add", "rack"]).await.ok();
    let exec = |name| {
        let variables = env_file.lines().chain([setting("Environment")]);
        agent_program(&setting(name).split(' ').skip(1).collect::<Vec<_>>())
            .envs(variables.filter_map(|line| line.split_once('=')))
    };
    exec("ExecStartPre").await.ok();
    let agent = exec("ExecStart").spawn();
    let id = text(&hub.all("P/agents").await[0]["id"]);
    let command = hub.send_command(&id, json!({"name": "greet"})).await;
    hub.wait_command(&command, "succeeded").await;

    hub.revoke(&id).await;
    assert_eq!(agent.wait().await.code.unwrap().to_string(), setting("RestartPreventExitStatus"));
    // Nor does a reboot turn it into a new agent.
    exec("ExecStartPre").await.ok();
    exec("ExecStart").await.expect(3);
}
