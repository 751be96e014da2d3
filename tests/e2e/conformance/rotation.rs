//! Rotation over the live connection: whatever happens, the agent is left a credential that works.

use std::{
    fs::{self, Permissions},
    os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink},
};

use lanyard_agent::Credential;
use lanyard_tests::{Sdk, json};

use super::driver::Setup;
use crate::{
    hub::numbers,
    sdk::{
        assert_says, credential, fleet,
        rotation::{Site, declined, request},
        send,
    },
};

scenarios! {
    rotation_loses_no_event_or_command,
    rotation_changes_only_the_credential_in_a_shared_env_file,
    crash_after_the_save_is_made_good_by_the_next_start,
    file_that_cannot_be_replaced_declines_until_it_can,
    agent_with_nowhere_to_save_declines_and_the_operator_sees_why,
    sender_beside_the_agent_follows_the_rotation,
    operators_rotation_overtakes_a_live_one_and_shuts_both_credentials_out,
}

fn setup(sdk: Sdk, site: &Site) -> Setup {
    Setup::bare(sdk).env("LANYARD_CREDENTIAL_FILE", &site.path)
}

async fn rotation_loses_no_event_or_command(sdk: Sdk) {
    let site = Site::new().await;
    let agent = setup(sdk, &site).option("buffer_bytes", 1000).start();
    let id = send(&site.hub, "hold").await;
    let held = agent.held(&id).await;
    let emitting = agent.order("emit", json!({"name": "tick", "items": numbers(0..500)}));
    request(&site.hub).await;
    site.wait_rotated().await;
    agent.answer(emitting).await.unwrap();
    held.release().await;
    agent.shut_down().await;
    assert_eq!(site.hub.event_data().await, numbers(0..500));
    assert_eq!(site.hub.command(&id).await["state"], "succeeded");
    assert_eq!(site.path.metadata().unwrap().mode() & 0o777, 0o600);
}

async fn rotation_changes_only_the_credential_in_a_shared_env_file(sdk: Sdk) {
    let site = Site::new().await;
    let contents = |credential: &Credential| {
        let (token, secret) = (credential.expose_token(), credential.expose_secret());
        let ours = format!(
            "LANYARD_URL={}\r\nexport LANYARD_TOKEN=\"{token}\" # web-1\r\nLANYARD_SECRET={secret}\r\n",
            site.hub.url()
        );
        [b"# Caf\xe9\r\nDB_PASSWORD='na\xefve'\r\n\r\n", ours.as_bytes(), b"PORT=80\r\n"].concat()
    };
    let (real, link) = (&site.path, site.path.with_file_name(".env"));
    fs::write(real, contents(&credential(&site.first))).unwrap();
    fs::set_permissions(real, Permissions::from_mode(0o640)).unwrap();
    symlink("credential", &link).unwrap();
    if rustix::process::geteuid().is_root() {
        chown(real, Some(1234), Some(5678)).unwrap();
    }
    let access = || real.metadata().map(|file| (file.mode(), file.uid(), file.gid())).unwrap();
    let before = access();

    let _agent = Setup::bare(sdk).env("LANYARD_CREDENTIAL_FILE", &link).start();
    request(&site.hub).await;
    site.wait_rotated().await;
    let expected = [contents(&site.saved().current), b"LANYARD_FILE_VERSION=1\r\n".into()].concat();
    assert!(fs::read(real).unwrap() == expected);
    assert_eq!((access(), link.is_symlink()), (before, true));
}

async fn crash_after_the_save_is_made_good_by_the_next_start(sdk: Sdk) {
    let site = Site::new().await;
    let crashing = setup(sdk, &site).connect().await;
    let _nobody = site.hold_after_the_save().await;
    drop(crashing);
    site.network.retarget(site.hub.address());
    let agent = setup(sdk, &site).start();
    site.wait_rotated().await;
    agent.deliver(1).await;
}

async fn file_that_cannot_be_replaced_declines_until_it_can(sdk: Sdk) {
    let site = Site::new().await;
    let agent = setup(sdk, &site).connect().await;
    // Unlike a mode, this stops root too.
    let obstacle = site.path.with_extension("unfinished");
    fs::create_dir(&obstacle).unwrap();
    request(&site.hub).await;
    assert_says(declined(&site.hub).await, &["cannot write"]);
    assert_eq!(site.saved(), credential(&site.first).into());
    agent.deliver(1).await;

    fs::remove_dir(&obstacle).unwrap();
    request(&site.hub).await;
    site.wait_rotated().await;
}

async fn agent_with_nowhere_to_save_declines_and_the_operator_sees_why(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let agent = Setup::new(sdk, hub.url(), &web).start();
    request(&hub).await;
    assert_says(declined(&hub).await, &["nowhere to save"]);
    assert_says(hub.cli(&["agents", "show", "web-1"]).await.ok(), &["declined", "nowhere to save"]);
    agent.deliver(1).await;
}

async fn sender_beside_the_agent_follows_the_rotation(sdk: Sdk) {
    let site = Site::new().await;
    let sender = setup(sdk, &site).option("send_only", true).start();
    sender.deliver(1).await;
    let _agent = setup(sdk, &site).start();
    request(&site.hub).await;
    site.wait_rotated().await;
    sender.deliver(2).await;
    assert_eq!(site.hub.event_data().await, [1, 2]);
}

async fn operators_rotation_overtakes_a_live_one_and_shuts_both_credentials_out(sdk: Sdk) {
    let site = Site::new().await;
    let agent = setup(sdk, &site).connect().await;
    let _nobody = site.hold_after_the_save().await;
    site.hub.rotate("web-1", 0).await;
    site.network.retarget(site.hub.address());
    assert_eq!(agent.state("stopped").await["reason"], "expired");
}
