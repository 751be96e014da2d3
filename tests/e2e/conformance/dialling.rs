//! From a URL to a socket: names, addresses, certificates and time-outs.

use std::{
    fs,
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use lanyard_tests::{
    Certificates, Hub, Minted, PATIENCE, Port, Proxy, Sdk, Value, json, temp_dir, text,
};
use rustls::pki_types::{CertificateDer, pem::PemObject};
use tempfile::TempDir;
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use super::driver::Setup;
use crate::sdk::{assert_says, fleet, front::Canned};

scenarios! {
    broken_ipv6_costs_a_head_start_and_not_a_time_out,
    name_is_resolved_again_on_every_dial,
    every_stage_has_a_time_out_and_is_named,
    plain_text_beyond_loopback_needs_an_opt_in,
    private_authority_is_trusted_from_a_file_and_the_error_points_at_the_setting,
    self_signed_certificate_is_trusted_as_its_own_authority,
    systems_authorities_are_trusted_beside_the_file,
    wrong_scheme_is_explained,
    server_that_is_no_hub_gives_an_error_whatever_it_answers,
}

/// What a driver's resolver answers for every name. Without an address it never answers.
struct Hosts(TempDir);

impl Hosts {
    fn new(addresses: &[SocketAddr]) -> Self {
        let hosts = Self(temp_dir());
        hosts.set(addresses);
        hosts
    }

    fn set(&self, addresses: &[SocketAddr]) {
        let listed = Value::from_iter(addresses.iter().map(|it| json!([it.ip(), it.port()])));
        fs::write(self.0.path().join("hosts"), listed.to_string()).unwrap();
    }

    fn on(&self, setup: Setup, timeout: Duration) -> Setup {
        let hosts = self.0.path().join("hosts");
        setup.option("dial", json!({"hosts": hosts, "timeout_ms": timeout.as_millis()}))
    }
}

/// An address that neither accepts nor refuses, because its queue of connections is full.
async fn black_hole() -> (SocketAddr, (TcpListener, Vec<TcpStream>)) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
    let listener = socket.listen(1).unwrap();
    let (address, mut queued) = (listener.local_addr().unwrap(), Vec::new());
    let connect = || tokio::time::timeout(Duration::from_millis(300), TcpStream::connect(address));
    while let Ok(stream) = connect().await {
        queued.push(stream.unwrap());
    }
    (address, (listener, queued))
}

async fn secure_fleet() -> (Hub, Minted, Arc<Certificates>) {
    let certificates = Arc::new(Certificates::for_loopback());
    let hub = Hub::builder().tls(certificates.clone()).start().await;
    let web = hub.mint("web-1").await;
    (hub, web, certificates)
}

async fn broken_ipv6_costs_a_head_start_and_not_a_time_out(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let ((hole, _held), closed) = (black_hole().await, Port::reserve());
    let six = SocketAddr::from((Ipv4Addr::LOCALHOST.to_ipv6_mapped(), hole.port()));
    let hosts = Hosts::new(&[six, six, closed.address(), hub.address()]);
    hosts.on(Setup::new(sdk, "http://hub.localhost", &web), PATIENCE * 2).start().deliver(1).await;
}

async fn name_is_resolved_again_on_every_dial(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let old = Proxy::to(hub.address()).await;
    let hosts = Hosts::new(&[old.address()]);
    let agent = hosts.on(Setup::new(sdk, "http://hub.localhost", &web), PATIENCE).connect().await;
    hosts.set(&[hub.address()]);
    old.refuse();
    agent.deliver(1).await;
}

async fn every_stage_has_a_time_out_and_is_named(sdk: Sdk) {
    let (_hub, web) = fleet().await;
    let (hole, _held) = black_hole().await;
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (mute, hosts) = (listener.local_addr().unwrap(), Hosts::new(&[]));
    let to = |url: String| hosts.on(Setup::new(sdk, &url, &web), Duration::from_secs(2));
    let proxied = to(format!("https://{mute}")).env("HTTPS_PROXY", mute.to_string());
    let cases = [
        (to("http://hub.localhost".into()), "dns", "no answer"),
        (to(format!("http://{hole}")), "tcp", "timed out"),
        (proxied, "proxy", "no answer"),
        (to(format!("https://{mute}")), "tls", "no answer"),
        (to(format!("http://{mute}")), "upgrade", "no answer"),
    ];
    let dials = cases.map(async |(setup, stage, words)| {
        let failure = setup.failure().await;
        assert_eq!(failure["stage"], stage, "{failure}");
        assert_says(failure, &[words]);
    });
    futures_util::future::join_all(dials).await;
}

async fn plain_text_beyond_loopback_needs_an_opt_in(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let proxy = Proxy::to(hub.address()).await;
    let hosts = Hosts::new(&[proxy.address()]);
    let setup = || hosts.on(Setup::new(sdk, "ws://hub.test", &web), PATIENCE);
    assert_says(setup().refusal().await, &["unencrypted", "LANYARD_ALLOW_PLAINTEXT"]);
    assert_eq!(proxy.connections(), 0);
    setup().env("LANYARD_ALLOW_PLAINTEXT", "true").connect().await;
}

async fn private_authority_is_trusted_from_a_file_and_the_error_points_at_the_setting(sdk: Sdk) {
    let (hub, web, certificates) = secure_fleet().await;
    let (setup, other) = (|| Setup::new(sdk, hub.url(), &web), Certificates::for_loopback());
    assert_says(setup().failure().await, &["tls", "set LANYARD_CA_FILE"]);
    let wrong = setup().env("LANYARD_CA_FILE", &other.authority);
    assert_says(wrong.failure().await, &["tls", "LANYARD_CA_FILE"]);
    let hosts = Hosts::new(&[hub.address()]);
    let misnamed = hosts.on(Setup::new(sdk, "https://hub.test", &web), PATIENCE);
    let misnamed = misnamed.env("LANYARD_CA_FILE", &certificates.authority);
    assert_says(misnamed.failure().await, &["tls", "a name in LANYARD_URL"]);

    let pem = fs::read_to_string(&certificates.authority).unwrap();
    let bundle =
        format!("\u{feff}# ours\r\n{}{pem}", fs::read_to_string(&other.authority).unwrap());
    let utf16 = bundle.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let der = CertificateDer::from_pem_slice(pem.as_bytes()).unwrap().to_vec();
    let dir = temp_dir();
    for bytes in [pem.into_bytes(), utf16, der] {
        fs::write(dir.path().join("ca"), bytes).unwrap();
        setup().env("LANYARD_CA_FILE", dir.path().join("ca")).start().deliver(1).await;
    }
}

async fn self_signed_certificate_is_trusted_as_its_own_authority(sdk: Sdk) {
    let certificates = Arc::new(Certificates::self_signed("localhost", |_| {}));
    let hub = Hub::builder().tls(certificates.clone()).start().await;
    let url = format!("https://localhost:{}", hub.address().port());
    let mint = hub.cli(&["agents", "add", "web-1", "--json", "--url", &url, "--ca-file"]);
    let web = Minted::from_json(&mint.arg(&certificates.certificate).await.json());
    let setup = Setup::new(sdk, &url, &web);
    setup.env("LANYARD_CA_FILE", &certificates.certificate).start().deliver(1).await;
}

async fn systems_authorities_are_trusted_beside_the_file(sdk: Sdk) {
    let (hub, web, certificates) = secure_fleet().await;
    let other = Certificates::for_loopback();
    let setup = Setup::new(sdk, hub.url(), &web).env("LANYARD_CA_FILE", &other.authority);
    setup.env("SSL_CERT_FILE", &certificates.authority).connect().await;
}

async fn wrong_scheme_is_explained(sdk: Sdk) {
    let (secure, web, _certificates) = secure_fleet().await;
    let plain = Hub::start().await;
    let http = Setup::new(sdk, &format!("http://{}", secure.address()), &web);
    assert_says(http.failure().await, &["scheme", "LANYARD_URL"]);
    let https = Setup::new(sdk, &format!("https://{}", plain.address()), &web);
    assert_says(https.failure().await, &["TLS", "http://"]);
}

async fn server_that_is_no_hub_gives_an_error_whatever_it_answers(sdk: Sdk) {
    let (_hub, web) = fleet().await;
    let answers = [
        "SSH-2.0-OpenSSH_9.2\r\n".to_owned(),
        "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\n\r\n".into(),
        format!("HTTP/1.1 200 OK\r\n\r\n{}", "<p>".repeat(100_000)),
        format!("HTTP/1.1 200 OK\r\nX: {}", "y".repeat(100_000)),
        "HTTP/1.1 500 Oops\r\nTransfer-Encoding: chunked\r\n\r\nffffffffffffffff\r\n".into(),
        format!(
            "HTTP/1.1 400 No\r\n\r\n{{\"code\": \"\\u001b[2J\", \"detail\": \"{}\"}}",
            web.token
        ),
    ];
    for answer in answers {
        let server = Canned::answering(answer).await;
        let failure = Setup::new(sdk, &server.url(), &web).failure().await;
        assert_eq!(failure["stage"], "upgrade", "{failure}");
        let message = text(&failure["message"]);
        assert!(!message.contains('\x1b') && !message.contains(&web.token));
    }
}
