//! A hub that serves TLS under its own authority, which `LANYARD_CA_CERT` carries.

use std::fs;

use lanyard_tests::{Hub, Sdk, temp_dir};

use super::driver::Setup;
use crate::sdk::assert_says;

scenarios! {
    one_enrolment_file_leads_to_a_verified_hub_and_later_starts_need_nothing_else,
    another_authority_or_a_damaged_one_is_refused_and_named,
    authority_vouches_for_no_proxy_and_no_other_host,
}

async fn own_authority() -> Hub {
    Hub::with(&["--tls-auto"]).await
}

async fn one_enrolment_file_leads_to_a_verified_hub_and_later_starts_need_nothing_else(sdk: Sdk) {
    let (hub, dir) = (own_authority().await, temp_dir());
    let printed = hub.cli(&["enrollment-tokens", "add", "rack"]).await.ok();
    let bare = |sdk| Setup::bare(sdk).env("LANYARD_CREDENTIAL_FILE", dir.path().join("credential"));
    let variables = printed.lines().filter_map(|line| line.split_once('='));
    let first = variables.fold(bare(sdk), |setup, (name, value)| setup.env(name, value));
    first.option("enroll", "web-1").start().deliver(1).await;
    for sdk in [sdk, Sdk::Rust] {
        bare(sdk).start().deliver(2).await;
    }
}

async fn another_authority_or_a_damaged_one_is_refused_and_named(sdk: Sdk) {
    let (hub, other) = tokio::join!(own_authority(), own_authority());
    let (web, own) = (hub.mint("web-1").await, hub.ca_cert());
    let with = |ca_cert: &str| Setup::new(sdk, hub.url(), &web).env("LANYARD_CA_CERT", ca_cert);
    assert_says(with("").failure().await, &["tls", "set LANYARD_CA_CERT"]);
    assert_says(with(&other.ca_cert()).failure().await, &["tls", "LANYARD_CA_CERT did not sign"]);
    for damaged in [&own[..200], "ca.pem"] {
        assert_says(with(damaged).refusal().await, &["LANYARD_CA_CERT", "copy it again"]);
    }
    with(&hub.cli(&["authority"]).await.ok()).start().deliver(1).await;
}

async fn authority_vouches_for_no_proxy_and_no_other_host(sdk: Sdk) {
    // The hub's certificate has both names, so only the agent's own rule can refuse it.
    let (hub, dir) = (own_authority().await, temp_dir());
    let by_name = hub.url().replace("127.0.0.1", "localhost");
    let file = dir.path().join("credential");
    fs::write(&file, hub.cli(&["agents", "add", "web-1"]).await.ok()).unwrap();
    let saved = || Setup::bare(sdk).env("LANYARD_CREDENTIAL_FILE", &file);

    let failure = saved().env("HTTPS_PROXY", &by_name).failure().await;
    assert_says(failure, &["proxy", "set LANYARD_CA_FILE"]);
    assert_says(saved().env("LANYARD_URL", &by_name).failure().await, &["tls", "LANYARD_CA_CERT"]);
    saved().env("LANYARD_URL", hub.url()).start().deliver(1).await;
}
