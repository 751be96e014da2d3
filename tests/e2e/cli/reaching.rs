//! Finding the hub, and what is said when that fails.

use std::{fs, sync::Arc};

use lanyard_tests::{Certificates, Hub, Port, Program, Value, binary, temp_dir};

use super::run;
use crate::running::receiver::Receiver;

fn local(hub: &Hub) -> Program {
    Program::built("lanyard").args(["agents", "list"]).env("LANYARD_DATA_DIR", hub.data_dir())
}

#[tokio::test]
async fn admin_key_goes_only_to_the_hub_that_is_running_on_its_directory() {
    let (hub, other) = (Hub::start().await, Receiver::start().await);
    local(&hub).await.ok();
    local(&hub).env("LANYARD_URL", hub.url()).await.ok();

    other.answer("404 Not Found");
    local(&hub).env("LANYARD_URL", &other.url).await.expect(1).fails_with("not a hub's answer");
    assert!(!format!("{:?}", other.wait(1).await).contains(hub.key()));

    hub.kill();
    local(&hub).await.expect(3).fails_with("no hub is running");
}

#[tokio::test]
async fn a_bad_key_is_named_and_never_printed() {
    let (hub, other, dir) = (Hub::start().await, Hub::start().await, temp_dir());
    let with = |key: &str| run(&hub, "agents list").env("LANYARD_API_KEY", key);
    let cut = &hub.key()[..hub.key().len() - 1];
    assert!(!with(cut).await.expect(1).fails_with("LANYARD_API_KEY").stderr.contains(cut));
    with(&hub.mint("web-1").await.token).await.expect(1).fails_with("agent token");
    with("").await.expect(1).fails_with("no API key");
    assert!(!with(hub.key()).arg("--help").await.ok().contains(hub.key()));

    let refused = with(other.key()).arg("--json").await.expect(1);
    assert_eq!(refused.stderr.parse::<Value>().unwrap()["code"], "invalid_credential");
    assert_eq!(refused.stdout, "");

    let file = dir.path().join("key");
    fs::write(&file, format!("\u{feff}\"{}\"\r\n", hub.key())).unwrap();
    with(other.key()).arg("--api-key-file").arg(&file).await.ok();
    let lines = format!("\u{feff}# ours\r\nexport LANYARD_API_KEY={}\r\n", hub.key());
    fs::write(&file, lines.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
    with(other.key()).arg("--api-key-file").arg(&file).await.ok();
    let misplaced = with("").env("LANYARD_API_KEY_FILE", hub.key()).await;
    assert!(!misplaced.fails_with("cannot read").stderr.contains(hub.key()));
}

#[tokio::test]
async fn a_hub_that_is_away_is_exit_code_3() {
    let closed = Port::reserve();
    let status = |url: String| Program::built("lanyard").args(["status", "--url", &url]);
    status(format!("http://{}", closed.address())).await.expect(3).fails_with("refused");
    status(closed.address().to_string()).await.expect(2).fails_with("http://");

    let proxy = Receiver::start().await;
    proxy.answer("502 Bad Gateway");
    status(proxy.url.clone()).await.expect(3).fails_with("502");
}

#[tokio::test]
async fn a_private_authority_has_to_be_named() {
    let certificates = Arc::new(Certificates::for_loopback());
    let hub = Hub::builder().tls(certificates.clone()).start().await;
    run(&hub, "status").await.expect(3).fails_with("--ca-file");
    run(&hub, "status --ca-file").arg(&certificates.authority).await.ok();
}

/// In a network namespace, from which a misread setting can reach nothing.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn proxy_variables_are_read_as_agents_read_them() {
    let status = |exempt: &str| {
        let isolated = Program::tool("unshare").arg("-Urn").arg(binary("lanyard"));
        let status = isolated.args(["status", "--url", "https://hub.corp.test"]);
        status.env("HTTPS_PROXY", "http://me:s3c#ret@127.0.0.1:3128").env("NO_PROXY", exempt)
    };
    let proxied = status("other.test").await.expect(3);
    let proxied = proxied.fails_with("through the proxy http://127.0.0.1:3128 (HTTPS_PROXY)");
    assert!(!proxied.stderr.contains("s3c"));
    assert!(!status("*.corp.test").await.expect(3).stderr.contains("proxy"));
    status("")
        .env("HTTPS_PROXY", "ftp://127.0.0.1")
        .await
        .expect(2)
        .fails_with("HTTPS_PROXY must be");
}
