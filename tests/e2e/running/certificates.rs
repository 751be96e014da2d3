use std::{fs, sync::Arc};

use lanyard_tests::{Certificates, Hub, Program, eventually};

#[tokio::test]
async fn a_renewed_certificate_is_served_without_dropping_agents() {
    let (old, new) = (Arc::new(Certificates::for_loopback()), Certificates::for_loopback());
    let hub = Hub::builder().tls(old.clone()).start().await;
    let web = hub.mint("web-1").await;
    let _agent = Program::built("agent")
        .envs(web.env(hub.url()))
        .env("LANYARD_CA_FILE", &old.authority)
        .spawn();
    hub.wait_online("web-1").await;
    let connection = hub.agent("web-1").await["connection"].take();

    // A renewal is caught halfway, when the certificate does not fit the key.
    fs::copy(&new.certificate, &old.certificate).unwrap();
    hub.process().line_with("keeping the TLS certificate in use").await;
    hub.get("/healthz").await.ok();

    fs::copy(&new.key, &old.key).unwrap();
    let renewed = hub.trusting(&new);
    eventually("the new certificate", async || renewed.get("/healthz").try_send().await.is_ok())
        .await;
    assert!(hub.get("/healthz").try_send().await.is_err(), "the old one is no longer served");

    // The CLI on the hub's machine follows by itself.
    let send = Program::built("lanyard")
        .args(["send", "web-1", "ping"])
        .env("LANYARD_DATA_DIR", hub.data_dir());
    assert_eq!(send.await.ok(), "\"pong\"\n");
    assert_eq!(renewed.agent("web-1").await["connection"], connection);
}

#[tokio::test]
async fn a_key_that_does_not_fit_stops_the_start() {
    let (one, other) = (Arc::new(Certificates::for_loopback()), Certificates::for_loopback());
    let refused = Hub::builder().tls(one).env("LANYARD_TLS_KEY", &other.key).run().await;
    refused.expect(1).fails_with(other.key.to_str().unwrap());
}
