//! A hub of the first release, which knows no addition.

use lanyard_tests::{Hub, Sdk, Version, json};

use super::driver::Setup;
use crate::sdk::{reader::lines, send};

scenarios! {
    ["needs git history"]
    commands_take_turns_and_no_shutdown_waits_for_their_output,
}

async fn commands_take_turns_and_no_shutdown_waits_for_their_output(sdk: Sdk) {
    let hub = Hub::builder().version(Version::Released).start().await;
    let agent = Setup::new(sdk, hub.url(), &hub.mint("web-1").await).option("slots", 1).start();
    let first = send(&hub, "hold").await;
    let held = agent.held(&first).await;
    let second = send(&hub, "hold").await;
    hub.wait_command(&second, "sent").await;
    agent.deliver(1).await;
    assert_eq!(agent.commands("began"), [&*first]);

    held.write(lines(100_000)).await;
    held.progress(json!([[1, 1, "done"]])).await;
    held.release().await;
    agent.held(&second).await.release().await;
    agent.shut_down().await;
    for id in [first, second] {
        assert_eq!(hub.command(&id).await["state"], "succeeded");
    }
}
