//! Both versions are built in one directory. If one were taken for the other, the tests here would
//! compare a version with itself, and pass for nothing.

use lanyard_tests::{
    Hub, Program,
    Version::{self, Released, Today},
    text,
};

use super::version_of;

#[tokio::test]
#[ignore = "needs git history"]
async fn each_versions_programs_are_built_from_its_own_crates() {
    for version in [Released, Today] {
        for program in ["lanyard", "lanyard-agent"] {
            let said = Program::of(version, program).arg("--version").await.ok();
            assert_eq!(Version::of(&said), version, "{said}");
        }

        // These two numbers come from the libraries under the programs.
        let hub = Hub::builder().version(version).start().await;
        assert_eq!(version_of(&hub).await, version);
        let variables = hub.mint("web-1").await.env(hub.url());
        let _agent = Program::of(version, "lanyard-agent").arg("run").envs(variables).spawn();
        hub.wait_online("web-1").await;
        let sdk = text(&hub.agent("web-1").await["connection"]["info"]["sdk"]);
        assert_eq!(Version::of(&sdk), version, "{sdk}");
    }
}
