//! `serve --tls-auto`, and what minting says of a hub's address.

use std::{fs, path::Path};

use lanyard_tests::{Clock, Database, Hub, Program, json, temp_dir};

const DAY: i64 = 86_400;

/// The CLI on the hub's own machine.
fn local(hub: &Hub, args: &[&str]) -> Program {
    Program::built("lanyard").args(args).env("LANYARD_DATA_DIR", hub.data_dir())
}

fn agent(home: &Path, args: &[&str]) -> Program {
    let program = Program::built("lanyard-agent").args(args).current_dir(home);
    program.args(["--credential-file", "credential"])
}

#[tokio::test]
async fn an_enrolled_host_stays_through_restarts_key_rotations_and_a_restore() {
    let (mut hub, host) = (Hub::builder().sqlite().args(["--tls-auto"]).start().await, temp_dir());
    let printed = local(&hub, &["enrollment-tokens", "add", "rack"]).await;
    fs::write(host.path().join("enrol.env"), printed.ok()).unwrap();
    agent(host.path(), &["enroll", "--token-file", "enrol.env", "--name", "web-1"]).await.ok();
    fs::remove_file(host.path().join("enrol.env")).unwrap();

    let ca_cert = hub.ca_cert();
    local(&hub, &["server-keys", "rotate", "secret"]).await.ok();
    local(&hub, &["server-keys", "replace-master"]).await.ok();
    hub.restart().await;
    agent(host.path(), &["doctor"]).await.ok();
    for path in ["/v1/authority", "/console/settings.json"] {
        assert_eq!(hub.anonymous().get(path).await.ok()["ca_cert"], ca_cert);
    }

    let restored = Hub::builder().sqlite().args(["--tls-auto"]).key(hub.key());
    hub.cli(&["backup"]).arg(restored.data_dir().join("lanyard.db")).await.ok();
    fs::copy(hub.data_dir().join("master.key"), restored.data_dir().join("master.key")).unwrap();
    let restored = restored.start().await;
    agent(host.path(), &["doctor", "--url", restored.url()]).await.ok();
}

#[tokio::test]
async fn the_database_holds_no_private_key_in_clear() {
    let hub = Hub::builder().sqlite().args(["--tls-auto"]).start().await;
    hub.stop().await;
    let stored = fs::read(hub.data_dir().join("lanyard.db")).unwrap();
    let has = |bytes: &[u8]| stored.windows(bytes.len()).any(|window| window == bytes);
    assert!(has(b"Lanyard ca_"), "the certificate is in this file");
    // How the key of a P-256 pair begins, within PKCS #8.
    assert!(!has(&[0x30, 0x6b, 2, 1, 1, 4, 0x20]));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn nodes_that_start_together_agree_on_one_authority() {
    let plain = Hub::builder().database(Database::postgres().await).start().await;
    let node = || plain.node().args(["--tls-auto"]).start();
    let (a, b, c) = tokio::join!(node(), node(), node());
    let host = temp_dir();
    fs::write(host.path().join("credential"), a.cli(&["agents", "add", "web-1"]).await.ok())
        .unwrap();
    for node in [&a, &b, &c] {
        agent(host.path(), &["doctor", "--url", node.url()]).await.ok();
    }
    let audit = a.all("/v1/audit").await;
    assert_eq!(audit.iter().filter(|entry| entry["action"] == "authority.created").count(), 1);
}

#[tokio::test]
async fn a_replaced_authority_is_no_longer_good_for_the_hub() {
    let mut hub = Hub::with(&["--tls-auto"]).await;
    let old = hub.ca_cert();
    hub.set_args(&["--tls-auto", "--replace-authority", &old]);
    hub.restart().await;
    let new = hub.ca_cert();
    hub.restart().await;
    assert_eq!(hub.ca_cert(), new, "the setting may stay");
    hub.cli(&["status"]).await.ok();
    let stale = hub.cli(&["status"]).env("LANYARD_CA_CERT", old).await;
    stale.fails_with("the authority in LANYARD_CA_CERT did not sign it");
}

#[tokio::test]
async fn an_agent_whose_clock_is_months_off_gets_in() {
    let (hub, host, clock) = (Hub::with(&["--tls-auto"]).await, temp_dir(), Clock::new());
    fs::write(host.path().join("credential"), hub.cli(&["agents", "add", "web-1"]).await.ok())
        .unwrap();
    for (days, works) in [(-300, true), (300, true), (400, false)] {
        clock.reset();
        clock.shift(days * DAY);
        let doctor = agent(host.path(), &["doctor"]).envs(clock.env()).await;
        let said = format!("{}{}", doctor.stdout, doctor.stderr);
        assert_eq!(!said.contains("set this machine's clock"), works, "{days}: {said}");
    }
}

#[tokio::test]
async fn a_login_remembers_the_authority() {
    let (hub, home) = (Hub::with(&["--tls-auto"]).await, temp_dir());
    let password = "a long enough password\n";
    hub.cli(&["account", "setup", "owner@example.com"]).stdin(password).await.ok();
    let lanyard = |args: &[&str]| Program::built("lanyard").args(args).env("HOME", home.path());
    let login = lanyard(&["login", "owner@example.com", "--url", hub.url()]);
    login.args(["--ca-cert", &hub.ca_cert()]).stdin(password).await.ok();
    let minted = lanyard(&["agents", "add", "web-1"]).await;
    assert!(minted.ok().contains(&format!("\nLANYARD_CA_CERT={}\n", hub.ca_cert())));
}

#[tokio::test]
async fn settings_that_contradict_it_stop_the_start() {
    for (args, code, cause) in [
        (&["--tls-auto", "--tls-cert", "a", "--tls-key", "b"][..], 2, "not both"),
        (&["--tls-auto", "--public-url", "http://hub.test"], 1, "an https:// public URL"),
        (&["--replace-authority", "a"], 2, "needs --tls-auto"),
        (&["--tls-auto", "--replace-authority", "a"], 1, "not a whole certificate"),
    ] {
        Hub::builder().args(args).run().await.expect(code).fails_with(cause);
    }
    let plain = Hub::start().await;
    assert_eq!(plain.get("/v1/authority").await.ok(), json!({"ca_cert": null}));
    plain.cli(&["authority"]).await.fails_with("without --tls-auto");
}

/// Nothing here dials the public URL: the CLI on the hub's machine goes to where the hub listens.
#[tokio::test]
async fn minting_warns_of_a_url_that_another_machine_cannot_use() {
    for (args, warning) in [
        ("", Some("works only on this machine")),
        ("--public-url https://0.0.0.0 --trusted-proxies ::1", Some("works only on this machine")),
        ("--public-url https://hub.test --tls-auto", Some("listens only on loopback")),
        ("--public-url http://hub.test --trusted-proxies ::1", Some("is not encrypted")),
        ("--public-url https://hub.test --trusted-proxies ::1", None),
    ] {
        let hub = Hub::builder().args(args.split_whitespace()).start().await;
        for mint in [["agents", "add"], ["agents", "rotate"], ["enrollment-tokens", "add"]] {
            let minted = local(&hub, &mint).arg("web-1").await.expect(0);
            assert!(minted.stdout.lines().all(|line| line.starts_with("LANYARD_")));
            let said = minted.stderr.lines().find(|line| line.contains("start the hub with"));
            assert_eq!(said.is_some(), warning.is_some(), "{args}: {said:?}");
            assert!(said.zip(warning).is_none_or(|(said, words)| said.contains(words)), "{said:?}");
        }
    }
}
