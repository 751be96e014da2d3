//! `lanyard-agent doctor`.

use std::io;

use lanyard_agent::Stage;
use lanyard_tests::{Minted, Port, Program};

use crate::sdk::{
    agent_program, assert_says, builder_at, endpoint, fleet,
    front::{Nginx, Tinyproxy},
};

const STAGES: [&str; 8] =
    ["credential", "DNS", "TCP", "proxy", "TLS", "upgrade", "token", "secret"];

/// Expects every stage before `stage` to pass, and that one to fail with `advice`.
async fn assert_fails(doctor: Program, stage: &str, advice: &str) {
    let output = doctor.await;
    assert!(output.code.is_some_and(|code| code != 0), "{output:?}");
    let passed = STAGES.iter().take_while(|name| **name != stage).map(|name| ["ok", name]);
    assert_eq!(verdicts(&output.stdout), passed.chain([["FAIL", stage]]).collect::<Vec<_>>());
    assert_says(output.stdout.lines().last().unwrap(), &[advice]);
}

fn verdicts(report: &str) -> Vec<Vec<&str>> {
    report.lines().map(|line| line.split_whitespace().take(2).collect()).collect()
}

#[tokio::test]
#[ignore = "needs nginx and tinyproxy"]
async fn each_stage_is_checked_in_turn_and_the_first_to_fail_says_what_to_change() {
    let (hub, web) = fleet().await;
    let nginx = Nginx::before(hub.address()).await;
    let (proxy, nobody) = (Tinyproxy::allowing(nginx.address().port()).await, Port::reserve());
    let doctor = || {
        agent_program(&["doctor"])
            .envs(web.env(&nginx.url("/stripped")))
            .env("LANYARD_CA_FILE", &nginx.certificates.authority)
            .env("HTTPS_PROXY", proxy.url("agent:s3cret@"))
    };
    let report = doctor().await.ok();
    assert_eq!(verdicts(&report), STAGES.map(|stage| ["ok", stage]));
    assert!(![&*web.token, &web.secret, "s3cret"].iter().any(|secret| report.contains(secret)));
    assert_eq!(hub.agent("web-1").await["online"], false);

    let closed = format!("http://{}", nobody.address());
    assert_fails(doctor().env("HTTPS_PROXY", closed), "TCP", "check HTTPS_PROXY").await;
    assert_fails(doctor().env("HTTPS_PROXY", proxy.url("")), "proxy", "wants a login").await;
    assert_fails(doctor().without_env("LANYARD_CA_FILE"), "TLS", "set LANYARD_CA_FILE").await;
    let unforwarded = doctor().env("LANYARD_URL", nginx.url("/no-upgrade"));
    assert_fails(unforwarded, "upgrade", "proxy_set_header").await;
}

#[tokio::test]
async fn credential_token_and_secret_are_told_apart() {
    let (hub, web) = fleet().await;
    let (_other_hub, stranger) = fleet().await;
    let doctor = |agent: &Minted| agent_program(&["doctor"]).envs(agent.env(hub.url()));
    assert_fails(doctor(&web).without_env("LANYARD_SECRET"), "credential", "LANYARD_SECRET").await;
    assert_fails(doctor(&stranger), "token", "does not know this token").await;
    let mismatched = doctor(&web).env("LANYARD_SECRET", &stranger.secret);
    assert_fails(mismatched, "secret", "issued with this token").await;
    hub.freeze("web-1").await;
    assert_fails(doctor(&web), "token", "frozen").await;
    hub.revoke("web-1").await;
    assert_fails(doctor(&web), "token", "revoked").await;
}

#[tokio::test]
async fn name_that_does_not_resolve_fails_at_dns() {
    let (_hub, web) = fleet().await;
    let way = endpoint("https://hub.test").resolver(|_, _| Err(io::Error::other("no such name")));
    let failure = builder_at(way, &web).diagnose().await.unwrap().failure.unwrap();
    assert_eq!(failure.stage, Stage::Dns);
    assert_says(failure, &["hub.test", "no such name", "check LANYARD_URL"]);
}
