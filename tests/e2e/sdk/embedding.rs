//! The SDK as a guest in someone else's program.

use std::{env, fs, sync::Arc, time::Duration};

use lanyard_agent::{Agent, CredentialFile, Error, State, Stopped, blocking};
use lanyard_tests::{Certificates, Hub, PATIENCE, Program, json, temp_dir, text, within};
use rustls::crypto::CryptoProvider;

use super::{ask, builder, deliver, eager, endpoint, fleet};

/// Runs `work` on a thread that has no runtime.
async fn on_a_thread<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    let (sender, receiver) = tokio::sync::oneshot::channel();
    std::thread::spawn(move || sender.send(work()).is_ok());
    within("the thread", receiver).await.expect("the thread does not panic")
}

#[tokio::test]
async fn program_without_tokio_enrols_emits_answers_and_hears_of_its_revocation() {
    let hub = Hub::start().await;
    let token = text(&hub.post("P/enrollment-tokens", json!({"name": "a"})).await.json["token"]);
    let dir = temp_dir();
    let (way, file) = (endpoint(hub.url()), CredentialFile::new(dir.path().join("credential")));
    let agent = on_a_thread(move || {
        blocking::enroll(&way, &token, "web-1", &file).unwrap();
        let builder = eager(Agent::builder(way, file)).buffer_bytes(200);
        let builder = builder.on_command_blocking("double", |number: u32| Ok(number * 2));
        let agent = blocking::Agent::connect(builder).unwrap();
        for number in 0..50 {
            agent.emit("tick", &number).unwrap();
        }
        agent.emit("tick", &50).unwrap().wait().unwrap();
        agent
    })
    .await;
    assert_eq!(hub.event_data().await, crate::hub::numbers(0..=50));
    assert_eq!(ask(&hub, json!({"name": "double", "args": 21})).await["result"], 42);
    hub.revoke("web-1").await;
    assert_eq!(on_a_thread(move || agent.stopped()).await, Stopped::Revoked);
}

#[tokio::test]
async fn blocking_calls_work_inside_a_runtime_and_during_an_outage() {
    let (mut hub, web) = fleet().await;
    hub.kill();
    let agent = blocking::Agent::start(builder(hub.url(), &web)).unwrap();
    let receipt = agent.emit("tick", &1).unwrap();
    assert!(receipt.wait_timeout(Duration::from_millis(10)).is_none());
    hub.restart().await;
    agent.shutdown(PATIENCE).unwrap();
    assert_eq!(hub.event_data().await, [1]);
}

#[tokio::test]
async fn agent_whose_runtime_has_ended_says_so_instead_of_hanging() {
    let (hub, web) = fleet().await;
    let builder = builder(hub.url(), &web);
    let agent = on_a_thread(|| {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(builder.connect()).unwrap()
    })
    .await;
    assert_eq!(agent.state(), State::Stopped(Stopped::ShutDown));
    assert!(matches!(agent.emit("tick", &1).await, Err(Error::Stopped(_))));
}

/// What is global can be seen only in a process of its own, so this test runs itself again.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn sdk_neither_needs_nor_installs_anything_global_and_prints_nothing() {
    const AS_HOST: &str = "LANYARD_TEST_AS_HOST";
    if env::var_os(AS_HOST).is_some() {
        return host().await;
    }
    let certificates = Arc::new(Certificates::for_loopback());
    let hub = Hub::builder().tls(certificates.clone()).start().await;
    let name = "sdk::embedding::sdk_neither_needs_nor_installs_anything_global_and_prints_nothing";
    let output = Program::at(env::current_exe().unwrap())
        .args([name, "--exact", "--nocapture"])
        .envs(hub.mint("web-1").await.env(hub.url()))
        .env("LANYARD_CA_FILE", &certificates.authority)
        .env(AS_HOST, "1")
        .await
        .expect(0);
    assert!(output.stdout.contains("[begin][end]") && output.stderr.is_empty(), "{output:#?}");
    assert_eq!(hub.event_data().await, [1, 2]);
}

#[cfg(target_os = "linux")]
async fn host() {
    let handled_signals = || {
        let status = fs::read_to_string("/proc/self/status").unwrap();
        status.lines().find(|line| line.starts_with("SigCgt")).unwrap().to_owned()
    };
    let session = async |value| {
        let agent = eager(Agent::from_env().unwrap()).connect().await.unwrap();
        deliver(&agent, value).await;
        agent.shutdown(PATIENCE).await.unwrap();
    };
    let before = handled_signals();
    print!("[begin]");
    session(1).await;
    assert!(CryptoProvider::get_default().is_none());

    #[allow(deprecated, reason = "any provider will do")]
    let ring = rustls::crypto::ring::default_provider();
    CryptoProvider { cipher_suites: Vec::new(), ..ring }.install_default().unwrap();
    session(2).await;
    println!("[end]");
    assert_eq!(handled_signals(), before);
}

#[cfg(target_os = "linux")]
#[test]
fn sdk_has_no_more_dependencies_than_its_manual_says_and_none_of_the_hubs() {
    let root = lanyard_tests::repository();
    let tree = std::process::Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()))
        .args("tree --frozen -p lanyard-agent --no-default-features -e normal".split(' '))
        .args(["--prefix", "none"])
        .current_dir(root)
        .output()
        .unwrap();
    assert!(tree.status.success(), "{}", String::from_utf8_lossy(&tree.stderr));
    let tree = String::from_utf8(tree.stdout).unwrap();
    let crates: std::collections::BTreeSet<_> =
        tree.lines().skip(1).map(|line| line.split(' ').take(2).collect::<Vec<_>>()).collect();
    for unwanted in ["axum", "clap", "hyper", "signal-hook-registry", "sqlx"] {
        assert!(!crates.iter().any(|found| found[0] == unwanted), "{unwanted}");
    }
    let manual = fs::read_to_string(root.join("docs/sdk.md")).unwrap();
    let stated = manual.split(" crates, tokio").next().unwrap().split_whitespace().last().unwrap();
    assert!(crates.len() <= stated.parse().unwrap(), "{} crates: {crates:?}", crates.len());
}
