//! Rotation over the live connection: whatever happens, the agent is left a credential that works.

use std::{fs, path::PathBuf};

use lanyard_agent::{Agent, Builder, CredentialFile, CredentialProvider, Credentials};
use lanyard_tests::{Hub, Minted, Port, Proxy, eventually, json, temp_dir};
use tempfile::TempDir;

use super::{
    agent_program, ask, assert_says, credential, credential_file, deliver, eager, endpoint, fleet,
};
use crate::hub::refusal;

/// An agent with a credential file, and a network between it and its hub.
pub struct Site {
    pub hub: Hub,
    pub first: Minted,
    pub network: Proxy,
    pub path: PathBuf,
    _dir: TempDir,
}

impl Site {
    pub async fn new() -> Self {
        let (hub, first) = fleet().await;
        let (dir, network) = (temp_dir(), Proxy::to(hub.address()).await);
        Self { path: credential_file(&dir, &network.url(), &first), hub, first, network, _dir: dir }
    }

    fn builder(&self) -> Builder {
        eager(Agent::builder(endpoint(&self.network.url()), CredentialFile::new(&self.path)))
    }

    pub fn saved(&self) -> Credentials {
        CredentialFile::new(&self.path).load().unwrap()
    }

    /// The new credential is saved, and the hub has not seen it.
    pub async fn hold_after_the_save(&self) -> Port {
        let nobody = Port::reserve();
        self.network.retarget(nobody.address());
        request(&self.hub).await;
        eventually("the save", async || self.saved().fallback.is_some()).await;
        nobody
    }

    /// Waits until both ends have only the new credential.
    pub async fn wait_rotated(&self) {
        eventually("the rotation", async || {
            let (saved, agent) = (self.saved(), self.hub.agent("web-1").await);
            saved.current != credential(&self.first)
                && saved.fallback.is_none()
                && agent["rotation"].is_null()
                && agent["connection"]["credential"] == saved.current.id()
        })
        .await;
        refusal(self.hub.url(), &self.first.token).await.problem(401, "expired");
    }
}

pub async fn request(hub: &Hub) {
    hub.post("P/agents/web-1/rotate", json!({"live": true})).await.expect(202);
}

/// Waits for the agent to decline, and returns its reason.
pub async fn declined(hub: &Hub) -> String {
    let rotation = async || hub.agent("web-1").await["rotation"].take();
    eventually("the refusal", async || rotation().await["state"] == "declined").await;
    rotation().await["reason"].to_string()
}

#[tokio::test]
async fn rotation_shows_the_network_no_secret() {
    let site = Site::new().await;
    site.network.record();
    let _agent = site.builder().connect().await.unwrap();
    site.hub.cli(&["agents", "rotate", "web-1", "--live"]).await.ok();
    site.wait_rotated().await;

    let digits = site.saved().current.expose_secret()[4..68].to_owned();
    let heard = site.network.recorded();
    for secret in [hex::decode(&digits).unwrap(), digits.into_bytes()] {
        assert!(!heard.windows(secret.len()).any(|window| window == secret));
    }
}

#[tokio::test]
async fn offline_agent_rotates_when_it_returns() {
    let site = Site::new().await;
    request(&site.hub).await;
    let agent = site.builder().connect().await.unwrap();
    site.wait_rotated().await;
    deliver(&agent, 1).await;
}

#[tokio::test]
async fn schedule_rotates_again_and_again() {
    let site = Site::new().await;
    let agent = site.builder().connect().await.unwrap();
    site.hub.patch("P/agents/web-1", json!({"policy": {"rotate_every_seconds": 1}})).await.ok();
    let mut seen = vec![credential(&site.first)];
    eventually("two rotations", async || {
        seen.push(site.saved().current);
        seen.dedup();
        seen.len() > 2
    })
    .await;
    deliver(&agent, 1).await;
}

#[tokio::test]
async fn provider_that_only_claims_to_save_declines() {
    struct Forgetful(Credentials);
    impl CredentialProvider for Forgetful {
        fn load(&self) -> Result<Credentials, lanyard_agent::BoxError> {
            Ok(self.0.clone())
        }
        fn save(&self, _: &Credentials) -> Result<(), lanyard_agent::BoxError> {
            Ok(())
        }
    }
    let (hub, web) = fleet().await;
    let builder = Agent::builder(endpoint(hub.url()), Forgetful(credential(&web).into()));
    let _agent = eager(builder).connect().await.unwrap();
    request(&hub).await;
    assert_says(declined(&hub).await, &["does not load the credential that it saved"]);
}

#[tokio::test]
async fn sender_beside_the_agent_follows_the_rotation() {
    let site = Site::new().await;
    let mut emit = agent_program(&["emit", "tick", "--credential-file"]).arg(&site.path).spawn();
    emit.write("1\n");
    site.hub.wait_events(1).await;
    let _agent = site.builder().connect().await.unwrap();
    request(&site.hub).await;
    site.wait_rotated().await;
    emit.write("2\n");
    emit.close_stdin();
    emit.wait().await.ok();
    assert_eq!(site.hub.event_data().await, [1, 2]);
}

/// A limit on the size of files makes the next write fail part of the way through, or kills the
/// process there.
#[cfg(target_os = "linux")]
mod interrupted {
    use lanyard_tests::Process;

    use super::*;
    use crate::sdk::program::{Writes, limit_writes};

    impl Site {
        async fn run(&self, writes: Writes) -> Process {
            let agent = writes.program(&["run", "--credential-file"]).arg(&self.path).spawn();
            agent.line_with("online").await;
            agent
        }

        /// The old credential still works then.
        async fn hold_after_the_first_save(&self) -> Port {
            let nobody = self.hold_after_the_save().await;
            self.hub.connect(&self.first).await;
            nobody
        }

        async fn assert_a_restart_finishes(&self) {
            self.network.retarget(self.hub.address());
            self.network.resume();
            let _agent = self.run(Writes::Fail).await;
            self.wait_rotated().await;
            self.assert_answers().await;
            assert_eq!(fs::read_dir(self.path.parent().unwrap()).unwrap().count(), 1);
        }

        async fn assert_answers(&self) {
            assert_eq!(ask(&self.hub, json!({"name": "ping"})).await["result"], "pong");
        }
    }

    #[tokio::test]
    async fn crash_with_the_offer_on_its_way() {
        let site = Site::new().await;
        let agent = site.run(Writes::Fail).await;
        site.network.stall_replies();
        request(&site.hub).await;
        let listed = async || site.hub.get("P/agents/web-1/credentials").await.items().len();
        eventually("the offer", async || listed().await == 2).await;
        agent.kill();
        site.assert_a_restart_finishes().await;
    }

    #[tokio::test]
    async fn crash_while_the_new_credential_is_written() {
        let site = Site::new().await;
        let agent = site.run(Writes::Kill).await;
        limit_writes(&agent, Some(200));
        request(&site.hub).await;
        assert_eq!(agent.wait().await.code, None);
        assert_eq!(site.path.with_extension("unfinished").metadata().unwrap().len(), 200);
        assert_eq!(site.saved(), credential(&site.first).into());
        site.assert_a_restart_finishes().await;
    }

    #[tokio::test]
    async fn crash_after_the_save_and_before_the_proof() {
        let site = Site::new().await;
        let agent = site.run(Writes::Fail).await;
        let _held = site.hold_after_the_first_save().await;
        agent.kill();
        site.assert_a_restart_finishes().await;
    }

    #[tokio::test]
    async fn crash_after_the_proof_while_the_old_credential_is_removed() {
        let site = Site::new().await;
        let agent = site.run(Writes::Fail).await;
        let _held = site.hold_after_the_first_save().await;
        agent.kill();
        site.network.retarget(site.hub.address());
        site.network.stall();
        let dialled = site.network.connections();
        let agent = Writes::Kill.program(&["run", "--credential-file"]).arg(&site.path).spawn();
        eventually("the dial", async || site.network.connections() > dialled).await;
        limit_writes(&agent, Some(200));
        site.network.resume();
        assert_eq!(agent.wait().await.code, None);
        refusal(site.hub.url(), &site.first.token).await.problem(401, "expired");
        assert!(site.saved().fallback.is_some());
        site.assert_a_restart_finishes().await;
    }

    #[tokio::test]
    async fn crash_of_the_hub_after_the_save() {
        let mut site = Site::new().await;
        let _agent = site.run(Writes::Fail).await;
        let _held = site.hold_after_the_first_save().await;
        site.hub.kill();
        site.hub.restart().await;
        site.network.retarget(site.hub.address());
        site.wait_rotated().await;
    }

    #[tokio::test]
    async fn full_disk_at_the_first_save_declines_until_there_is_room() {
        let site = Site::new().await;
        let agent = site.run(Writes::Fail).await;
        limit_writes(&agent, Some(200));
        request(&site.hub).await;
        assert_says(declined(&site.hub).await, &["cannot write", "File too large"]);
        assert_eq!(site.saved(), credential(&site.first).into());
        site.assert_answers().await;

        limit_writes(&agent, None);
        request(&site.hub).await;
        site.wait_rotated().await;
    }

    #[tokio::test]
    async fn full_disk_at_the_second_save_leaves_the_new_credential_in_use() {
        let site = Site::new().await;
        let agent = site.run(Writes::Fail).await;
        let _held = site.hold_after_the_first_save().await;
        limit_writes(&agent, Some(200));
        site.network.retarget(site.hub.address());
        site.hub.wait_offline("web-1").await;
        site.assert_answers().await;
        assert!(site.saved().fallback.is_some());
        agent.kill();
        site.assert_a_restart_finishes().await;
    }
}
