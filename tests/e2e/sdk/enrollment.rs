//! From an enrolment token to a saved credential.

use std::{fs, os::unix::fs::PermissionsExt};

use lanyard_agent::{Agent, CredentialFile, CredentialProvider, Enrollment, Settings, enroll};
use lanyard_tests::{Hub, Proxy, eventually, json, temp_dir, text};

use super::{agent_program, assert_says, deliver, eager, endpoint};

pub async fn hub_and_token(max_uses: u32) -> (Hub, String) {
    let hub = Hub::start().await;
    let body = json!({"name": "rack", "max_uses": max_uses});
    let token = text(&hub.post("P/enrollment-tokens", body).await.expect(201)["token"]);
    (hub, token)
}

pub async fn uses(hub: &Hub) -> u64 {
    hub.get("P/enrollment-tokens").await.items()[0]["uses"].as_u64().unwrap()
}

#[tokio::test]
async fn one_call_saves_a_private_credential_and_a_second_sends_nothing() {
    let (hub, token) = hub_and_token(1).await;
    let (dir, proxy) = (temp_dir(), Proxy::to(hub.address()).await);
    let (way, file) = (endpoint(&proxy.url()), CredentialFile::new(dir.path().join("a/b")));
    let Enrollment::Enrolled { id, .. } = enroll(&way, &token, "web-1", &file).await.unwrap()
    else {
        panic!("nothing was done");
    };
    assert_eq!(file.path().metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert!(!fs::read_to_string(file.path()).unwrap().contains("ENROLLMENT"));
    assert_eq!(enroll(&way, "", "web-1", &file).await.unwrap(), Enrollment::AlreadyEnrolled);
    assert_eq!(proxy.connections(), 1);

    let builder = Settings::new().set("LANYARD_CREDENTIAL_FILE", file.path()).builder().unwrap();
    assert_eq!(eager(builder).connect().await.unwrap().id(), Some(id));
}

#[tokio::test]
async fn crash_before_the_reply_does_not_spend_a_second_use() {
    let (hub, token) = hub_and_token(1).await;
    let (dir, proxy) = (temp_dir(), Proxy::to(hub.address()).await);
    let file = dir.path().join("credential");
    let program = |args| agent_program(args).env("LANYARD_CREDENTIAL_FILE", &file);
    let args = ["enroll", "--url", &proxy.url(), "--token", &token, "--name", "web-1"];
    proxy.stall_replies();
    let first = program(&args).spawn();
    eventually("the hub to enrol it", async || uses(&hub).await == 1).await;
    first.kill();
    proxy.resume();
    program(&["run"]).await.expect(2).fails_with("enrolment did not finish");

    assert_says(program(&args).await.ok(), &["Enrolled as web-1"]);
    let agent = eager(Agent::builder(endpoint(hub.url()), CredentialFile::new(&file)));
    deliver(&agent.connect().await.unwrap(), 1).await;
    assert_eq!((uses(&hub).await, hub.all("P/agents").await.len()), (1, 1));
}

#[tokio::test]
async fn program_takes_the_printed_lines_as_a_file_and_needs_them_only_once() {
    let hub = Hub::start().await;
    let home = temp_dir();
    let file = home.path().join("enrol.env");
    let enroll = || agent_program(&["enroll", "--token-file"]).arg(&file).env("HOME", home.path());
    fs::write(&file, "").unwrap();
    enroll().await.expect(2).fails_with("enrol.env holds no LANYARD_ENROLLMENT_TOKEN");

    fs::write(&file, hub.cli(&["enrollment-tokens", "add", "rack"]).await.ok()).unwrap();
    let output = enroll().await.expect(0);
    assert!(!format!("{output:?}").contains("lys_"));
    let host = rustix::system::uname().nodename().to_str().unwrap().to_owned();
    assert_eq!(hub.all("P/agents").await[0]["name"], host);

    fs::remove_file(&file).unwrap();
    assert_says(enroll().await.ok(), &["Already enrolled"]);
}

#[tokio::test]
async fn program_says_when_the_hub_refuses_its_credential_and_enrols_afresh_only_if_forced() {
    let ((hub, token), (other, other_token)) = (hub_and_token(2).await, hub_and_token(1).await);
    let dir = temp_dir();
    let file = dir.path().join(".env");
    fs::write(&file, "PORT=80\n").unwrap();
    let enroll = |hub: &Hub, token: &str| {
        agent_program(&["enroll", "--name", "web-1", "--url", hub.url(), "--token", token])
            .env("LANYARD_CREDENTIAL_FILE", &file)
    };
    enroll(&hub, &token).await.ok();
    assert_eq!(enroll(&hub, &token).await.expect(0).stderr, "");
    let unknown = enroll(&other, &other_token).await.expect(0);
    hub.revoke("web-1").await;
    let revoked = enroll(&hub, &token).await.expect(0);
    for (output, cause) in [(unknown, "does not know"), (revoked, "revoked")] {
        assert_eq!(output.stdout, "");
        assert_says(output.stderr, &[cause, "enroll --force"]);
    }
    assert_eq!((uses(&hub).await, uses(&other).await), (1, 0));

    let saved = || CredentialFile::new(&file).load().unwrap();
    let old = saved();
    enroll(&hub, &other_token).arg("--force").await.expect(1);
    assert_eq!(saved(), old);
    assert_says(enroll(&hub, &token).arg("--force").await.ok(), &["Enrolled as web-1"]);
    agent_program(&["doctor", "--credential-file"]).arg(&file).await.ok();
    assert!(fs::read_to_string(&file).unwrap().starts_with("PORT=80\n"));
}

#[tokio::test]
async fn enrolled_program_succeeds_in_an_outage_and_remarks_on_a_token_from_another_hub() {
    let ((hub, web), dir) = (super::fleet().await, temp_dir());
    let (file, token) = (super::credential_file(&dir, hub.url(), &web), dir.path().join("token"));
    fs::write(&token, format!("LANYARD_URL={}/other\n", hub.url())).unwrap();
    hub.kill();
    let enroll = agent_program(&["enroll", "--credential-file"]).arg(file);
    let output = enroll.arg("--token-file").arg(token).await.expect(0);
    assert_says(output.stdout, &["Already enrolled"]);
    assert_says(output.stderr, &["has not confirmed", "cannot connect", "To move it there"]);
}
