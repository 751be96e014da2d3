//! Reverse proxies in front of the hub, and CONNECT proxies in front of the agent.

use lanyard_tests::{Hub, Minted, Sdk, eventually, json};

use super::driver::Setup;
use crate::sdk::{
    ask, assert_says, fleet,
    front::{Nginx, Tinyproxy},
};

scenarios! {
    ["needs nginx and tinyproxy"]
    path_prefix_works_with_or_without_a_slash_and_without_authorization,
    misconfigured_nginx_is_explained_and_never_stops_the_agent,
    revocation_is_heard_through_a_proxy_that_drops_authorization,
    https_proxy_is_used_with_its_login_unless_no_proxy_exempts_the_hub,
    proxys_refusal_is_explained_without_its_password,
}

async fn behind_nginx() -> (Hub, Minted, Nginx) {
    let (hub, web) = fleet().await;
    let nginx = Nginx::before(hub.address()).await;
    (hub, web, nginx)
}

fn through(sdk: Sdk, nginx: &Nginx, prefix: &str, agent: &Minted) -> Setup {
    Setup::new(sdk, &nginx.url(prefix), agent).env("LANYARD_CA_FILE", &nginx.certificates.authority)
}

async fn path_prefix_works_with_or_without_a_slash_and_without_authorization(sdk: Sdk) {
    let (hub, web, nginx) = behind_nginx().await;
    let large = json!("x".repeat(900_000));
    for prefix in ["/fleet", "/fleet/", "/stripped"] {
        let agent = through(sdk, &nginx, prefix, &web).start();
        agent.deliver(1).await;
        assert!(
            ask(&hub, json!({"name": "echo", "args": {"value": large}})).await["result"] == large
        );
    }
}

async fn misconfigured_nginx_is_explained_and_never_stops_the_agent(sdk: Sdk) {
    let (hub, web, nginx) = behind_nginx().await;
    let cases = [
        ("/bare", "have the proxy pass Authorization or X-Api-Key"),
        ("/no-upgrade", "proxy_set_header for Upgrade"),
        ("/page", "login page"),
        ("/redirect", "/login; put the final address"),
        ("/basic", "something in front of the hub refused"),
        ("/elsewhere", "check the path prefix"),
    ];
    for (prefix, advice) in cases {
        let failure = through(sdk, &nginx, prefix, &web).failure().await;
        assert_eq!(failure["stage"], "upgrade");
        assert_says(failure, &[advice]);
    }
    hub.kill();
    assert_says(through(sdk, &nginx, "/fleet", &web).failure().await, &["502", "cannot reach it"]);
}

async fn revocation_is_heard_through_a_proxy_that_drops_authorization(sdk: Sdk) {
    let (hub, web, nginx) = behind_nginx().await;
    hub.revoke("web-1").await;
    let agent = through(sdk, &nginx, "/stripped", &web).start();
    assert_eq!(agent.state("stopped").await["reason"], "revoked");
}

async fn https_proxy_is_used_with_its_login_unless_no_proxy_exempts_the_hub(sdk: Sdk) {
    let (_hub, web, nginx) = behind_nginx().await;
    let proxy = Tinyproxy::allowing(nginx.address().port()).await;
    let cases =
        [("agent:wrong@", "other.test, localhost", 0), ("agent:s3%63ret@", "other.test", 1)];
    for (login, exempt, tunnels) in cases {
        let setup = through(sdk, &nginx, "/fleet", &web).env("HTTPS_PROXY", proxy.url(login));
        setup.env("NO_PROXY", exempt).start().deliver(1).await;
        eventually("the proxy's log", async || proxy.tunnels() == tunnels).await;
    }
}

async fn proxys_refusal_is_explained_without_its_password(sdk: Sdk) {
    let (hub, web, nginx) = behind_nginx().await;
    let proxy = Tinyproxy::allowing(hub.address().port()).await;
    let cases = [
        ("", "wants a login; put it in HTTPS_PROXY"),
        ("agent:s3cret2@", "refused the user name and password in HTTPS_PROXY"),
        ("agent:s3cret@", "answered 403"),
    ];
    for (login, advice) in cases {
        let setup = through(sdk, &nginx, "/fleet", &web).env("HTTPS_PROXY", proxy.url(login));
        let failure = setup.failure().await;
        assert_eq!(failure["stage"], "proxy");
        assert!(!failure.to_string().contains("s3cret"));
        assert_says(failure, &[advice]);
    }
}
