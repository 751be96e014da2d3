//! An operator's script gets what it got from the release, whichever of CLI and hub is upgraded.

mod additions;
mod script;
mod transcript;

use lanyard_tests::Version::{self, Released, Today};

#[tokio::test]
#[ignore = "needs git history"]
async fn released_cli_with_todays_hub_prints_and_exits_as_it_did() {
    expect_as_released(Released, Today).await;
}

#[tokio::test]
#[ignore = "needs git history"]
async fn todays_cli_with_the_released_hub_prints_and_exits_as_the_released_one() {
    expect_as_released(Today, Released).await;
}

#[tokio::test]
#[ignore = "needs git history"]
async fn todays_cli_with_todays_hub_prints_and_exits_as_the_release() {
    expect_as_released(Today, Today).await;
}

async fn expect_as_released(cli: Version, hub: Version) {
    let (released, other) = tokio::join!(script::run(Released, Released), script::run(cli, hub));
    let differences = other.differences_from(&released);
    assert!(differences.is_empty(), "\n{}", differences.join("\n"));
}
