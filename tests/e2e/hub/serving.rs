//! The listening port: health, TLS, proxies and logs.

use std::sync::Arc;

use lanyard_tests::{Api, Certificates, Hub, Value, json, text};

#[tokio::test]
async fn hub_on_port_0_says_where_it_listens_and_is_healthy() {
    let hub = Hub::with(&["--listen", "127.0.0.1:0"]).await;
    assert!(!hub.url().ends_with(":0"));
    for path in ["/healthz", "/readyz"] {
        hub.anonymous().get(path).await.ok();
    }
    let paths = hub.anonymous().get("/openapi.json").await.ok()["paths"].take();
    assert!(paths["/v1/projects/{slug}/agents"]["post"].is_object(), "{paths}");
}

#[tokio::test]
async fn tls_port_serves_only_clients_that_speak_and_trust_it() {
    let hub = Hub::builder().tls(Arc::new(Certificates::for_loopback())).start().await;
    assert!(hub.url().starts_with("https://"));
    assert!(Api::new(hub.url()).get("/healthz").try_send().await.is_err());
    let plain = hub.at(&format!("http://{}", hub.address())).get("/healthz").try_send().await;
    assert!(!plain.is_ok_and(|reply| reply.status == 200));
    hub.mint("web-1").await;
}

#[tokio::test]
async fn certificate_with_the_wrong_key_stops_the_start() {
    let (own, other) = (Certificates::for_loopback(), Certificates::for_loopback());
    let hub = Hub::builder().tls(Arc::new(own)).env("LANYARD_TLS_KEY", &other.key);
    hub.run().await.fails_with("key");
}

#[tokio::test]
async fn second_hub_on_one_sqlite_file_is_refused() {
    let hub = Hub::builder().sqlite().start().await;
    hub.node().run().await.fails_with("another hub");
    hub.mint("web-1").await;
}

#[tokio::test]
async fn json_log_is_one_object_a_line() {
    let hub = Hub::with(&["--log-format", "json", "--log-level", "debug"]).await;
    hub.connect(&hub.mint("web \"1\"").await).await.emit("up", &json!(1)).await;
    hub.stop().await;
    let log = hub.process().stderr();
    assert!(log.lines().count() > 1);
    for line in log.lines() {
        assert!(serde_json::from_str::<Value>(line).expect(line)["level"].is_string());
    }
}

#[tokio::test]
async fn an_idle_connection_is_promised_longer_than_caddy_keeps_it() {
    let reply = Hub::start().await.get("/healthz").await;
    let seconds = reply.header("keep-alive").and_then(|hint| hint.strip_prefix("timeout="));
    assert!(seconds.unwrap().parse::<u32>().unwrap() > 120);
}

#[tokio::test]
async fn ranges_and_forwarded_addresses_are_read_in_the_forms_that_are_written() {
    let hub = Hub::with(&["--trusted-proxies", "::ffff:127.0.0.0/104"]).await;
    let key = json!({"name": "office", "allowed_addresses": ["::ffff:192.0.2.0/120"]});
    let office = hub.with_key(&text(&hub.post("/v1/api-keys", key).await.expect(201)["key"]));
    let from = |name, value| office.get("P").header(name, value);
    from("x-forwarded-for", "192.0.2.7,").await.ok();
    from("x-forwarded-for", "[::ffff:192.0.2.7]")
        .header("x-forwarded-for", "127.0.0.2:9")
        .await
        .ok();
    from("forwarded", "for=\"192.0.2.7:443\";proto=https").await.ok();
    let forged = from("forwarded", "for=192.0.2.7").header("x-forwarded-for", "198.51.100.1");
    forged.await.problem(403, "address_not_allowed");
}
