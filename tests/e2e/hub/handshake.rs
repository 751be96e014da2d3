//! Promise 1: the token opens the socket, and is worthless without the secret.

use std::time::Instant;

use lanyard_protocol::{
    AgentHandshake, AgentSecret, AgentToken, CloseCode, HubHandshake, Introduction, SUBPROTOCOL,
};
use lanyard_tests::{Frame, Hub, Incoming, RawAgent, Socket, eventually, json, random};
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
};

use super::{connected, refusal};

const PROTOCOL: (&str, &str) = ("sec-websocket-protocol", SUBPROTOCOL);

#[tokio::test]
async fn welcome_states_the_agent_and_the_hubs_settings() {
    let hub = Hub::with(&["--heartbeat", "30s", "--max-frame-bytes", "64KiB"]).await;
    let web = hub.mint("web-1").await;
    let (mut agent, hello) =
        RawAgent::challenged(hub.url(), &web, Introduction::new(random())).await;
    assert_eq!(hub.agent("web-1").await["online"], false);
    agent.socket.send(hello).await;
    let welcome = Frame::Welcome {
        agent: web.id,
        heartbeat_ms: 30_000,
        max_frame_bytes: 65_536,
        send_catalog: false,
    };
    assert_eq!(agent.receive().await, welcome);
    assert_eq!(hub.agent("web-1").await["online"], true);
}

#[tokio::test]
async fn bad_token_is_refused_before_the_upgrade() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let none = Socket::open_with(hub.url(), &[PROTOCOL]).await;
    none.unwrap_err().problem(401, "unauthenticated");
    let unknown = AgentToken::from_entropy(&random());
    for token in ["nonsense", &web.token[..60], unknown.expose(), &web.secret, hub.key()] {
        let reply = refusal(hub.url(), token).await;
        reply.problem(401, "invalid_credential");
        assert!(!reply.text.contains(token));
    }
}

#[tokio::test]
async fn only_the_holder_of_the_token_learns_that_it_is_revoked() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    hub.revoke("web-1").await;
    let mut entropy: [u8; 40] = random();
    hex::decode_to_slice(&web.token[4..20], &mut entropy[32..]).unwrap();
    let same_id = AgentToken::from_entropy(&entropy);
    refusal(hub.url(), same_id.expose()).await.problem(401, "invalid_credential");
    refusal(hub.url(), &web.token).await.problem(401, "revoked");
}

#[tokio::test]
async fn token_in_x_api_key_wins_over_a_proxys_own_authorization() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let headers = [("x-api-key", &*web.token), ("authorization", "Basic cHJveHk="), PROTOCOL];
    let mut socket = Socket::open_with(hub.url(), &headers).await.unwrap();
    assert_eq!(socket.frame().await[0], 1);
}

#[tokio::test]
async fn request_without_the_upgrade_or_the_subprotocol_is_told_what_is_missing() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let plain = hub.with_key(&web.token).get("/v1/connect").await;
    assert!(plain.status / 100 == 4 && plain.text.to_lowercase().contains("upgrade"), "{plain:?}");
    let reply = Socket::open_with(hub.url(), &[("x-api-key", &web.token)]).await.unwrap_err();
    assert!(reply.problem(400, "invalid_body").contains(SUBPROTOCOL));
}

#[tokio::test]
async fn only_an_upgrade_as_rfc_6455_describes_it_is_accepted() {
    const KEY: &str = "dGhlIHNhbXBsZSBub25jZQ==";
    let hub = Hub::start().await;
    let request = format!(
        "GET /v1/connect HTTP/1.1\r\nHost: hub\r\nUpgrade: WebSocket\r\n\
         Connection: keep-alive, Upgrade\r\nSec-WebSocket-Key: {KEY}\r\n\
         Sec-WebSocket-Version: 13\r\nSec-WebSocket-Protocol: chat, {SUBPROTOCOL}\r\n\
         Sec-WebSocket-Extensions: permessage-deflate\r\nX-Api-Key: {}\r\n\r\n",
        hub.mint("web-1").await.token
    );
    let head_for = async |request: &str| {
        let mut stream = BufReader::new(TcpStream::connect(hub.address()).await.unwrap());
        stream.write_all(request.as_bytes()).await.unwrap();
        let mut head = String::new();
        while stream.read_line(&mut head).await.unwrap() > 2 {}
        head
    };
    let head = head_for(&request).await;
    assert!(head.contains(" 101 ") && head.contains("s3pPLMBiTxaQ9kYGzzhZRbK+xOo="), "{head}");
    assert!(!head.contains("extensions") && !head.contains("chat"), "{head}");
    for (right, wrong) in [
        ("Version: 13", "Version: 8"),
        ("Sec-WebSocket-Version: 13\r\n", ""),
        (KEY, "x"),
        (KEY, "c2hvcnQ="),
        (KEY, &format!("{KEY}\r\nSec-WebSocket-Key: {KEY}")),
        ("GET", "HEAD"),
        ("HTTP/1.1", "HTTP/1.0"),
        ("Host: hub\r\n", ""),
        ("WebSocket\r\n", "h2c\r\n"),
        (SUBPROTOCOL, "Lanyard.V1"),
    ] {
        let head = head_for(&request.replacen(right, wrong, 1)).await;
        assert!(
            head.contains(" 400 ") && head.contains("websocket-version: 13"),
            "{wrong}: {head}"
        );
    }
}

#[tokio::test]
async fn token_without_the_secret_displaces_nobody_and_gets_no_command() {
    let (hub, web, mut agent) = connected().await;
    let mut thief = Socket::open(hub.url(), &web.token).await.unwrap();
    thief.frame().await;
    let command = hub.send_command("web-1", json!({"name": "restart"})).await;

    let guess = AgentSecret::from_entropy(&random());
    let (_, challenge) = HubHandshake::start(&guess, random());
    let handshake = AgentHandshake::new(&guess, random(), Introduction::new(random()));
    thief.send(handshake.answer(&challenge, Instant::now()).unwrap().1).await;
    assert_eq!(thief.receive().await, Incoming::Closed(Some(CloseCode::BAD_SIGNATURE.0)));

    assert_eq!(agent.expect_command().await, command);
    agent.ping().await;
    assert_eq!(hub.agent("web-1").await["online"], true);
    eventually("the operator to see it", async || {
        hub.get("P/agents?flagged=true").await.items().len() == 1
    })
    .await;
    assert!(hub.agent("web-1").await["bad_signature_at"].is_string());
}

#[tokio::test]
async fn recorded_hello_opens_no_other_connection() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let (_, hello) = RawAgent::challenged(hub.url(), &web, Introduction::new(random())).await;
    let mut socket = Socket::open(hub.url(), &web.token).await.unwrap();
    socket.frame().await;
    socket.send(hello).await;
    assert_eq!(socket.closed().await, Some(CloseCode::BAD_SIGNATURE.0));
    assert_eq!(hub.agent("web-1").await["connection"], json!(null));
}

#[tokio::test]
async fn oversized_hello_is_refused() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let mut introduction = Introduction::new(random());
    introduction.info.insert("padding".into(), "x".repeat(17 << 10));
    let (mut agent, hello) = RawAgent::challenged(hub.url(), &web, introduction).await;
    agent.socket.send(hello).await;
    assert_eq!(agent.socket.closed().await, Some(CloseCode::TOO_LARGE.0));
}

#[tokio::test]
async fn socket_that_never_says_hello_is_closed() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let mut socket = Socket::open(hub.url(), &web.token).await.unwrap();
    assert_eq!(socket.closed().await, Some(CloseCode::SILENT.0));
}

#[tokio::test]
async fn failures_from_an_address_do_not_keep_its_valid_agents_out() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    for _ in 0..150 {
        let reply = refusal(hub.url(), AgentToken::from_entropy(&random()).expose()).await;
        assert!(matches!(reply.status, 401 | 429), "{reply:?}");
    }
    hub.connect(&web).await.ping().await;
}
