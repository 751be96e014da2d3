//! Reverse proxies in front of the hub, and CONNECT proxies in front of the agent.

use lanyard_agent::{Settings, Stage};
use lanyard_tests::{Hub, Minted, eventually, json};

use super::{
    agent_program, ask, assert_says, deliver, eager, fleet,
    front::{Nginx, Tinyproxy},
    offline, settings,
};

async fn behind_nginx() -> (Hub, Minted, Nginx) {
    let (hub, web) = fleet().await;
    let nginx = Nginx::before(hub.address()).await;
    (hub, web, nginx)
}

fn through(nginx: &Nginx, prefix: &str, agent: &Minted) -> Settings {
    settings(&nginx.url(prefix), agent).set("LANYARD_CA_FILE", &nginx.certificates.authority)
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn path_prefix_works_with_or_without_a_slash_and_without_authorization() {
    let (hub, web, nginx) = behind_nginx().await;
    let large = json!("x".repeat(900_000));
    for prefix in ["/fleet", "/fleet/", "/stripped"] {
        let builder = eager(through(&nginx, prefix, &web).builder().unwrap());
        let builder = builder.on_command("echo", |text: String| async { Ok(text) });
        let agent = builder.connect().await.unwrap();
        deliver(&agent, 1).await;
        assert!(ask(&hub, json!({"name": "echo", "args": large})).await["result"] == large);
    }
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn misconfigured_nginx_is_explained_and_never_stops_the_agent() {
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
        let agent = eager(through(&nginx, prefix, &web).builder().unwrap()).start().await.unwrap();
        let failure = offline(&agent).await;
        assert_eq!(failure.stage, Stage::Upgrade);
        assert_says(failure, &[advice]);
    }
    hub.kill();
    let agent = eager(through(&nginx, "/fleet", &web).builder().unwrap()).start().await.unwrap();
    assert_says(offline(&agent).await, &["502", "cannot reach it"]);
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn revocation_is_heard_through_a_proxy_that_drops_authorization() {
    let (hub, web, nginx) = behind_nginx().await;
    hub.revoke("web-1").await;
    let builder = eager(through(&nginx, "/stripped", &web).builder().unwrap());
    assert_says(builder.connect().await.unwrap_err(), &["revoked"]);
}

#[tokio::test]
#[ignore = "needs nginx and tinyproxy"]
async fn https_proxy_is_used_with_its_login_unless_no_proxy_exempts_the_hub() {
    let (hub, web, nginx) = behind_nginx().await;
    let proxy = Tinyproxy::allowing(nginx.address().port()).await;
    let run = |proxy_url: String, exempt: &str| {
        let run = agent_program(&["run", "--ca-file"]).arg(&nginx.certificates.authority);
        let run = run.envs(web.env(&nginx.url("/fleet")));
        run.env("HTTPS_PROXY", proxy_url).env("NO_PROXY", exempt).spawn()
    };

    let direct = run(proxy.url("agent:wrong@"), "other.test, localhost");
    assert_eq!(ask(&hub, json!({"name": "ping"})).await["result"], "pong");
    direct.terminate().await.ok();
    assert_eq!(proxy.tunnels(), 0);

    let tunnelled = run(proxy.url("agent:s3%63ret@"), "other.test");
    tunnelled.line_with("online").await;
    assert_eq!(ask(&hub, json!({"name": "ping"})).await["result"], "pong");
    eventually("the proxy's log", async || proxy.tunnels() == 1).await;
}

#[tokio::test]
#[ignore = "needs nginx and tinyproxy"]
async fn proxys_refusal_is_explained_without_its_password() {
    let (hub, web, nginx) = behind_nginx().await;
    let proxy = Tinyproxy::allowing(hub.address().port()).await;
    let cases = [
        ("", "wants a login; put it in HTTPS_PROXY"),
        ("agent:s3cret2@", "refused the user name and password in HTTPS_PROXY"),
        ("agent:s3cret@", "answered 403"),
    ];
    for (login, advice) in cases {
        let settings = through(&nginx, "/fleet", &web).set("HTTPS_PROXY", proxy.url(login));
        let failure = offline(&eager(settings.builder().unwrap()).start().await.unwrap()).await;
        assert_eq!(failure.stage, Stage::Proxy);
        assert!(!failure.message.contains("s3cret"));
        assert_says(failure, &[advice]);
    }
}
