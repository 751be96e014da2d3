//! A hub that is full, or has a misbehaving peer, says so and goes on serving the others.

use lanyard_protocol::{CloseCode, Introduction, Message};
use lanyard_tests::{Frame, Hub, RawAgent, Socket, eventually, json, random};
use tokio::{io::AsyncWriteExt, net::TcpStream};

use super::refusal;

#[tokio::test]
async fn agent_past_the_connection_limit_is_told_to_come_back() {
    let hub = Hub::with(&["--max-connections", "2"]).await;
    let (a, b, c) = (hub.mint("a").await, hub.mint("b").await, hub.mint("c").await);
    let (leaving, mut staying) = (hub.connect(&a).await, hub.connect(&b).await);
    refusal(hub.url(), &c.token).await.problem(503, "unavailable");
    drop(leaving);
    eventually("room", async || Socket::open(hub.url(), &c.token).await.is_ok()).await;
    staying.ping().await;
}

#[tokio::test]
async fn stolen_token_cannot_fill_the_room_for_handshakes() {
    let hub = Hub::with(&["--max-handshakes", "32"]).await;
    let (stolen, web) = (hub.mint("stolen").await, hub.mint("web-1").await);
    let mut idle = Vec::new();
    for _ in 0..64 {
        idle.push(Socket::open(hub.url(), &stolen.token).await);
    }
    hub.connect(&web).await.ping().await;
}

#[tokio::test]
async fn agent_that_never_reads_is_dropped_however_much_it_pings() {
    let hub = Hub::with(&["--heartbeat", "1s"]).await;
    let web = hub.mint("web-1").await;
    for _ in 0..16 {
        hub.send_command("web-1", json!({"name": "load", "args": "x".repeat(900_000)})).await;
    }
    let mut agent = hub.connect(&web).await;
    eventually("the socket to close", async || !agent.send(&Message::Ping).await).await;
    hub.wait_offline("web-1").await;
}

#[tokio::test]
async fn hub_with_few_descriptors_sheds_agents_and_still_serves_its_operator() {
    let hub =
        Hub::builder().under(&["sh", "-c", "ulimit -n 128 && exec \"$@\"", "sh"]).start().await;
    let mut agents = Vec::new();
    let refused = loop {
        let agent = hub.mint(&format!("a{}", agents.len())).await;
        match Socket::open(hub.url(), &agent.token).await {
            Ok(socket) => agents.push(greet(socket, &agent.secret).await),
            Err(refused) => break refused,
        }
    };
    refused.problem(503, "unavailable");
    assert!((10..128).contains(&agents.len()), "{}", agents.len());

    let mut trickling = Vec::new();
    let headers = "GET /healthz HTTP/1.1\r\n";
    let body = "POST /v1/login HTTP/1.1\r\nHost: hub\r\nContent-Length: 99\r\n\r\n{";
    for start in [headers; 30].into_iter().chain([body; 30]) {
        let mut stream = TcpStream::connect(hub.address()).await.unwrap();
        stream.write_all(start.as_bytes()).await.unwrap();
        trickling.push(stream);
    }
    hub.revoke("a0").await;
    assert_eq!(agents[0].closed().await, Some(CloseCode::REVOKED.0));
}

async fn greet(mut socket: Socket, secret: &str) -> Socket {
    let introduction = Introduction::new(random());
    let handshake =
        lanyard_protocol::AgentHandshake::new(&secret.parse().unwrap(), random(), introduction);
    let (_, hello) = handshake.answer(&socket.frame().await, std::time::Instant::now()).unwrap();
    socket.send(hello).await;
    socket.frame().await;
    socket
}

#[tokio::test]
async fn fleet_that_dials_at_once_all_gets_in() {
    let hub = Hub::start().await;
    let mut fleet = Vec::new();
    for number in 0..150 {
        fleet.push(hub.mint(&format!("a{number}")).await);
    }
    let dial = async |agent| {
        let (mut raw, hello) =
            RawAgent::challenged(hub.url(), agent, Introduction::new(random())).await;
        raw.socket.send(hello).await;
        assert!(matches!(raw.receive().await, Frame::Welcome { .. }));
        raw
    };
    let connections = futures_util::future::join_all(fleet.iter().map(dial)).await;
    assert_eq!(hub.get("P/fleet").await.ok()["online"], 150);
    drop(connections);
    eventually("all to leave", async || hub.get("P/fleet").await.ok()["online"] == 0).await;
}
