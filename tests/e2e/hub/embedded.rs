//! The hub as a library, through the example that mounts it in an application.

use lanyard_tests::{Api, Port, Program, json, temp_dir};

#[tokio::test]
async fn application_mounts_the_hub_reads_events_and_sends_commands() {
    let (dir, address) = (temp_dir(), Port::reserve());
    let app = Program::built("embedded").arg(dir.path()).arg(address.address().to_string()).spawn();
    app.line_with("The hub is at").await;
    let site = Api::new(&format!("http://{}", address.address()));
    assert_eq!(site.get("/").await.text, "My application");

    let key = std::fs::read_to_string(dir.path().join("admin.key")).unwrap();
    let hub = site.at(&format!("{}/fleet", site.url())).with_key(key.trim());
    let web = hub.mint("web-1").await;
    let agent = Program::built("agent").envs(web.env(hub.url())).spawn();
    app.line_with(r#"web-1 reported tick: {"count":1}"#).await;
    app.line_with(r#"ping Succeeded: Some("pong")"#).await;
    assert_eq!(hub.agent("web-1").await["connection"]["address"], json!("127.0.0.1"));

    hub.revoke("web-1").await;
    agent.wait().await.fails_with("revoked");
    app.signal(rustix::process::Signal::INT);
    app.wait().await.expect(0);
}
