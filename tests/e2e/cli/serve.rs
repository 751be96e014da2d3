use std::{fs, os::unix::fs::PermissionsExt};

use lanyard_tests::{Hub, Program, Value, binary, repository, temp_dir};

use super::variables;

#[tokio::test]
async fn a_new_user_mints_runs_watches_sends_and_revokes_with_no_settings() {
    let home = temp_dir();
    let lanyard = |line: &str| {
        Program::built("lanyard")
            .args(line.split(' '))
            .env("HOME", home.path())
            .without_env("XDG_DATA_HOME")
    };
    lanyard("agents list").await.expect(3).fails_with("lanyard serve");
    let hub = lanyard("serve --listen 127.0.0.1:0").spawn();
    hub.line_with("agents add my-agent -o agent.env").await;
    assert!(hub.stdout().starts_with("Lanyard is listening on http://127.0.0.1:"));
    let data = home.path().join(".local/share/lanyard");
    for file in fs::read_dir(&data).unwrap().map(Result::unwrap) {
        assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600, "{file:?}");
    }

    let env_file = lanyard("agents add my-agent").await.ok();
    let follow = lanyard("events --follow").spawn();
    let agent = Program::built("agent").envs(variables(&env_file)).spawn();
    follow.line_with(r#"my-agent  tick  {"count":1}"#).await;
    // In a shell that has read the env file, too.
    assert_eq!(lanyard("send my-agent ping").envs(variables(&env_file)).await.ok(), "\"pong\"\n");
    lanyard("agents revoke my-agent").await.ok();
    agent.wait().await.fails_with("revoked");

    let ended = hub.terminate().await.expect(0);
    for secret in
        ["admin.key", "master.key"].map(|name| fs::read_to_string(data.join(name)).unwrap())
    {
        assert!(!ended.stdout.contains(secret.trim()) && !ended.stderr.contains(secret.trim()));
    }
}

#[tokio::test]
async fn the_suggested_commands_work_as_printed_for_an_odd_data_directory() {
    let dir = temp_dir();
    let serve = Program::built("lanyard").args([
        "serve",
        "--listen",
        "127.0.0.1:0",
        "--data-dir",
        "it's $HOME",
    ]);
    let hub = serve.current_dir(&dir).spawn();
    let script =
        [hub.line_with("export ").await, hub.line_with("agents add").await, "cat agent.env".into()];
    let env_file = Program::tool("sh").args(["-ec", &script.join("\n")]).await.ok();
    assert_eq!(variables(&env_file).len(), 3);
}

#[tokio::test]
async fn a_start_that_cannot_work_says_why() {
    let (running, dir) = (Hub::builder().sqlite().start().await, temp_dir());
    let serve = |listen: &str| Program::built("lanyard").args(["serve", "--listen", listen]);
    let data = dir.path().join("data");
    serve(&running.address().to_string())
        .arg("--data-dir")
        .arg(&data)
        .await
        .expect(1)
        .fails_with("--listen");
    assert!(!data.exists());
    serve("127.0.0.1:0")
        .arg("--data-dir")
        .arg(running.data_dir())
        .await
        .expect(1)
        .fails_with("another");
    running.get("P/agents").await.ok();

    for (name, value, code, cause) in [
        ("LANYARD_HEARTBEAT", "soon", 2, "duration"),
        ("LANYARD_MAX_FRAME_BYTES", "1TiB", 1, "frame limit"),
        ("LANYARD_MASTER_KEY", "0123", 1, "LANYARD_MASTER_KEY"),
        ("LANYARD_TLS_CERT", "cert.pem", 2, "--tls-key"),
        ("LANYARD_PUBLIC_URL", "localhost", 1, "http://"),
        ("LANYARD_TRUSTED_PROXIES", "127.0.0.1,proxy", 2, "\"proxy\""),
    ] {
        let refused = serve("127.0.0.1:0").env(name, value).await.expect(code).fails_with(cause);
        assert_eq!(refused.stdout, "");
    }
}

#[tokio::test]
async fn json_logs_are_one_object_a_line_and_empty_variables_count_as_unset() {
    let hub = Hub::builder().env("LANYARD_LOG_FORMAT", "json").env("LANYARD_HEARTBEAT", "");
    let hub = hub.env("LANYARD_TLS_CERT", "").env("LANYARD_MASTER_KEY", "").start().await;
    hub.stop().await;
    let lines: Vec<Value> =
        hub.process().stderr().lines().map(|line| line.parse().expect(line)).collect();
    assert_eq!(lines.last().unwrap()["message"], "stopped");
}

#[tokio::test]
async fn every_setting_of_serve_has_a_variable_and_is_in_the_manual() {
    let help = Program::built("lanyard").args(["serve", "-h"]).await.ok();
    let read = |page: &str| fs::read_to_string(repository().join("docs").join(page)).unwrap();
    let manual = read("cli.md") + &read("operators.md");
    let flags =
        help.lines().filter_map(|line| line.trim_start().strip_prefix("--")?.split(' ').next());
    let variables: Vec<_> =
        flags.map(|flag| format!("LANYARD_{}", flag.to_uppercase().replace('-', "_"))).collect();
    assert!(variables.len() > 10, "{help}");
    for variable in variables {
        assert!(help.contains(&variable) && manual.contains(&variable), "{variable}");
    }
}

#[tokio::test]
async fn bash_completes_commands_and_flags() {
    let script = r#"eval "$("$0" completions bash)"
        offer() { COMP_WORDS=(lanyard "$@"); COMP_CWORD=$#; _lanyard lanyard "${!#}" "${COMP_WORDS[-2]}"; echo "${COMPREPLY[*]}"; }
        offer ag; offer agents rev; offer events --fo"#;
    let offered = Program::tool("bash").args(["-c", script]).arg(binary("lanyard")).await.ok();
    assert_eq!(offered, "agents\nrevoke\n--follow\n");
    for shell in ["zsh", "fish", "elvish", "powershell"] {
        assert!(
            Program::built("lanyard").args(["completions", shell]).await.ok().contains("unfreeze")
        );
    }
}

#[tokio::test]
async fn sighup_does_not_end_the_hub() {
    let hub = Hub::start().await;
    hub.process().signal(rustix::process::Signal::HUP);
    hub.process().line_with("ignoring SIGHUP").await;
    hub.get("/readyz").await.ok();
}
