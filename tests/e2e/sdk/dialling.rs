//! From a URL to a socket: names, addresses, certificates and time-outs.

use std::{
    fs, io,
    net::{Ipv4Addr, SocketAddr},
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use lanyard_agent::{Endpoint, Error, Failure, Stage};
use lanyard_tests::{Certificates, Hub, Minted, PATIENCE, Port, Proxy, temp_dir};
use rustls::pki_types::{CertificateDer, pem::PemObject};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use super::{
    agent_program, assert_says, builder, builder_at, deliver, endpoint, fleet, front::Canned,
};

/// How one dial ends.
pub async fn failure(hub: Endpoint, agent: &Minted) -> Failure {
    builder_at(hub, agent).diagnose().await.unwrap().failure.expect("the dial fails")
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

#[tokio::test]
async fn broken_ipv6_costs_a_head_start_and_not_a_time_out() {
    let (hub, web) = fleet().await;
    let ((hole, _held), closed) = (black_hole().await, Port::reserve());
    let six = SocketAddr::from((Ipv4Addr::LOCALHOST.to_ipv6_mapped(), hole.port()));
    let addresses = vec![six, six, closed.address(), hub.address()];
    let way = endpoint("http://hub.localhost").resolver(move |_, _| Ok(addresses.clone()));
    deliver(&builder_at(way.timeout(PATIENCE * 2), &web).connect().await.unwrap(), 1).await;
}

#[tokio::test]
async fn name_is_resolved_again_on_every_dial() {
    let (hub, web) = fleet().await;
    let old = Proxy::to(hub.address()).await;
    let record = Arc::new(Mutex::new(old.address()));
    let lookup = record.clone();
    let way =
        endpoint("http://hub.localhost").resolver(move |_, _| Ok(vec![*lookup.lock().unwrap()]));
    let agent = builder_at(way, &web).connect().await.unwrap();
    *record.lock().unwrap() = hub.address();
    old.refuse();
    deliver(&agent, 1).await;
}

#[tokio::test]
async fn every_stage_has_a_time_out_and_is_named() {
    let (_hub, web) = fleet().await;
    let (hole, _held) = black_hole().await;
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mute = listener.local_addr().unwrap();
    let (_release, released) = std::sync::mpsc::channel::<()>();
    let released = Mutex::new(released);
    let hanging = endpoint("http://hub.localhost")
        .resolver(move |_, _| Err(io::Error::other(released.lock().unwrap().recv().unwrap_err())));
    let proxied = endpoint(&format!("https://{mute}")).proxy(&format!("http://{mute}")).unwrap();
    let cases = [
        (hanging, Stage::Dns, "no answer"),
        (endpoint(&format!("http://{hole}")), Stage::Tcp, "timed out"),
        (proxied, Stage::Proxy, "no answer"),
        (endpoint(&format!("https://{mute}")), Stage::Tls, "no answer"),
        (endpoint(&format!("http://{mute}")), Stage::Upgrade, "no answer"),
    ];
    let dials = cases.map(async |(way, stage, words)| {
        let failure = failure(way.timeout(Duration::from_secs(2)), &web).await;
        assert_eq!(failure.stage, stage, "{failure}");
        assert_says(failure, &[words]);
    });
    futures_util::future::join_all(dials).await;
}

#[tokio::test]
async fn connect_gives_up_with_the_reason_that_it_did_not_get_through() {
    let (hub, web) = fleet().await;
    hub.kill();
    let builder = builder(hub.url(), &web).connect_timeout(Duration::from_secs(2));
    let Err(Error::Unreachable(failure)) = builder.connect().await else { panic!("connected") };
    assert_says(failure, &["TCP", &hub.address().to_string(), "refused", "LANYARD_URL"]);
}

#[tokio::test]
async fn plain_text_beyond_loopback_needs_an_opt_in() {
    let (hub, web) = fleet().await;
    let (address, lookups) = (hub.address(), Arc::new(AtomicUsize::new(0)));
    let counter = lookups.clone();
    let way = endpoint("ws://hub.test").resolver(move |_, _| {
        counter.fetch_add(1, Ordering::Relaxed);
        Ok(vec![address])
    });
    let error = builder_at(way.clone(), &web).connect().await.unwrap_err();
    assert_says(error, &["unencrypted", "LANYARD_ALLOW_PLAINTEXT"]);
    assert_eq!(lookups.load(Ordering::Relaxed), 0);
    builder_at(way.allow_plaintext(true), &web).connect().await.unwrap();
}

#[tokio::test]
async fn private_authority_is_trusted_from_a_file_and_the_error_points_at_the_setting() {
    let (hub, web, certificates) = secure_fleet().await;
    assert_says(failure(endpoint(hub.url()), &web).await, &["TLS", "set LANYARD_CA_FILE"]);
    let other = Certificates::for_loopback();
    let wrong = endpoint(hub.url()).ca_file(&other.authority).unwrap();
    assert_says(failure(wrong, &web).await, &["no CA in LANYARD_CA_FILE"]);
    let address = hub.address();
    let misnamed = endpoint("https://hub.test").resolver(move |_, _| Ok(vec![address]));
    let misnamed = misnamed.ca_file(&certificates.authority).unwrap();
    assert_says(failure(misnamed, &web).await, &["a name in LANYARD_URL"]);

    let pem = fs::read_to_string(&certificates.authority).unwrap();
    let bundle =
        format!("\u{feff}# ours\r\n{}{pem}", fs::read_to_string(&other.authority).unwrap());
    let utf16 = bundle.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let der = CertificateDer::from_pem_slice(pem.as_bytes()).unwrap().to_vec();
    let dir = temp_dir();
    for bytes in [pem.into_bytes(), utf16, der] {
        fs::write(dir.path().join("ca"), bytes).unwrap();
        let way = endpoint(hub.url()).ca_file(dir.path().join("ca")).unwrap();
        deliver(&builder_at(way, &web).connect().await.unwrap(), 1).await;
    }
}

#[tokio::test]
async fn systems_authorities_are_trusted_beside_the_file() {
    let (hub, web, certificates) = secure_fleet().await;
    let other = Certificates::for_loopback();
    let doctor = agent_program(&["doctor", "--ca-file"]).arg(&other.authority);
    doctor.envs(web.env(hub.url())).env("SSL_CERT_FILE", &certificates.authority).await.ok();
}

#[tokio::test]
async fn wrong_scheme_is_explained() {
    let (secure, web, _certificates) = secure_fleet().await;
    let plain = Hub::start().await;
    let http = endpoint(&format!("http://{}", secure.address()));
    assert_says(failure(http, &web).await, &["scheme", "LANYARD_URL"]);
    let https = endpoint(&format!("https://{}", plain.address()));
    assert_says(failure(https, &web).await, &["TLS", "http://"]);
}

#[tokio::test]
async fn server_that_is_no_hub_gives_an_error_whatever_it_answers() {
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
        let failure = failure(endpoint(&server.url()), &web).await;
        assert_eq!(failure.stage, Stage::Upgrade, "{failure}");
        assert!(!failure.message.contains('\x1b') && !failure.message.contains(&web.token));
    }
}
