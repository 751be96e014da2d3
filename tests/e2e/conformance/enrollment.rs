//! From an enrolment token to a saved credential.

use std::{fs, os::unix::fs::PermissionsExt, path::Path};

use lanyard_tests::{Hub, Proxy, Sdk, eventually, temp_dir};

use super::driver::Setup;
use crate::sdk::{
    assert_says,
    enrollment::{hub_and_token, uses},
};

scenarios! {
    first_start_saves_a_private_credential_and_later_ones_need_only_that,
    crash_before_the_reply_does_not_spend_a_second_use_whichever_sdk_goes_on,
    file_that_cannot_be_written_or_holds_a_damaged_credential_spends_no_use,
    refusal_says_why_and_another_try_can_succeed,
}

fn enrolling(sdk: Sdk, url: &str, token: &str, file: &Path) -> Setup {
    let setup = Setup::bare(sdk).env("LANYARD_URL", url).env("LANYARD_ENROLLMENT_TOKEN", token);
    setup.env("LANYARD_CREDENTIAL_FILE", file).option("enroll", "web-1")
}

async fn assert_one_agent(hub: &Hub) {
    assert_eq!((uses(hub).await, hub.all("P/agents").await.len()), (1, 1));
}

async fn first_start_saves_a_private_credential_and_later_ones_need_only_that(sdk: Sdk) {
    let ((hub, token), dir) = (hub_and_token(2).await, temp_dir());
    let file = dir.path().join("a/b");
    enrolling(sdk, hub.url(), &token, &file).start().deliver(1).await;
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert!(!fs::read_to_string(&file).unwrap().contains("ENROLLMENT"));
    for sdk in [sdk, Sdk::Rust] {
        enrolling(sdk, "", "", &file).start().deliver(2).await;
    }
    assert_one_agent(&hub).await;
}

async fn crash_before_the_reply_does_not_spend_a_second_use_whichever_sdk_goes_on(sdk: Sdk) {
    for (first, second) in [(sdk, Sdk::Rust), (Sdk::Rust, sdk)] {
        let ((hub, token), dir) = (hub_and_token(1).await, temp_dir());
        let (proxy, file) = (Proxy::to(hub.address()).await, dir.path().join("credential"));
        proxy.stall_replies();
        let crashing = enrolling(first, &proxy.url(), &token, &file).start();
        eventually("the hub to enrol it", async || uses(&hub).await == 1).await;
        drop(crashing);
        let unfinished = Setup::bare(second).env("LANYARD_CREDENTIAL_FILE", &file);
        assert_says(unfinished.refusal().await, &["enrolment did not finish"]);

        enrolling(second, hub.url(), &token, &file).start().deliver(1).await;
        assert_one_agent(&hub).await;
    }
}

async fn file_that_cannot_be_written_or_holds_a_damaged_credential_spends_no_use(sdk: Sdk) {
    let ((hub, token), dir) = (hub_and_token(1).await, temp_dir());
    let damaged = dir.path().join("credential");
    fs::write(&damaged, "LANYARD_TOKEN=lya_01\nLANYARD_SECRET=lys_02\n").unwrap();
    for (path, cause) in [(damaged.join("below"), "a directory"), (damaged, "cut short")] {
        assert_says(enrolling(sdk, hub.url(), &token, &path).refusal().await, &[cause]);
    }
    assert_eq!(uses(&hub).await, 0);
}

async fn refusal_says_why_and_another_try_can_succeed(sdk: Sdk) {
    let ((hub, token), dir) = (hub_and_token(1).await, temp_dir());
    let taken = hub.mint("taken").await;
    let attempt = |token: &str, name: &str, file: &str| {
        enrolling(sdk, hub.url(), token, &dir.path().join(file)).option("enroll", name)
    };
    assert_says(attempt(&taken.token, "a", "1").refusal().await, &["an enrolment token"]);
    assert_says(attempt(&token, "taken", "1").refusal().await, &["conflict"]);
    attempt(&token, "a", "1").connect().await;
    assert_says(attempt(&token, "b", "2").refusal().await, &["limit_exceeded"]);
}
