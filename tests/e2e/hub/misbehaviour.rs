//! While one client misbehaves, a hub with little memory goes on serving the others.

use futures_util::SinkExt;
use hmac::{Hmac, KeyInit, Mac};
use lanyard_protocol::{AgentHandshake, CloseCode, Introduction, Message};
use lanyard_tests::{Hub, Minted, Socket, json, random, within};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};
use tokio_tungstenite::tungstenite::Message as WebSocketMessage;

use super::capped;

/// An honest agent connects, reports, runs a command and is revoked.
async fn is_serving(hub: &Hub) {
    let mut agent = hub.connect(&hub.mint("honest").await).await;
    agent.emit("fine", &json!(1)).await;
    let id = hub.send_command("honest", json!({"name": "ping"})).await;
    assert_eq!(agent.expect_command().await, id);
    agent.answer(&id, &json!("pong")).await;
    hub.revoke("honest").await;
    agent.expect_bye(CloseCode::REVOKED).await;
}

/// A welcomed socket, and a way to sign any bytes as its first frame.
async fn forger(hub: &Hub, agent: &Minted) -> (Socket, impl Fn(u8, &[u8]) -> Vec<u8> + use<>) {
    let mut socket = Socket::open(hub.url(), &agent.token).await.unwrap();
    let (challenge, own) = (socket.frame().await, random());
    let secret = agent.secret.parse().unwrap();
    let handshake = AgentHandshake::new(&secret, own, Introduction::new(random()));
    socket.send(handshake.answer(&challenge, std::time::Instant::now()).unwrap().1).await;
    socket.frame().await;
    let mac = |key: &[u8], text: &[u8]| {
        let mac = Hmac::<sha2::Sha256>::new_from_slice(key).unwrap();
        mac.chain_update(text).finalize().into_bytes()
    };
    let salt = [&challenge[challenge.len() - 64..][..32], &own].concat();
    let key = mac(&mac(&salt, agent.secret.as_bytes()), b"lanyard.v1 agent\x01");
    let sign = move |kind, body: &[u8]| {
        let signed = [&[kind], &1_u64.to_be_bytes()[..], body].concat();
        [&signed[..], &mac(&key, &signed)].concat()
    };
    (socket, sign)
}

#[tokio::test]
async fn clients_that_trickle_headers_or_never_say_hello_are_dropped() {
    let hub = capped().start().await;
    let rogue = hub.mint("rogue").await;
    let mut mute = Socket::open(hub.url(), &rogue.token).await.unwrap();
    let mut trickling = Vec::new();
    for _ in 0..200 {
        let mut stream = TcpStream::connect(hub.address()).await.unwrap();
        stream.write_all(b"GET /v1/connect HTTP/1.1\r\nHo").await.unwrap();
        trickling.push(stream);
    }
    is_serving(&hub).await;
    assert_eq!(mute.closed().await, Some(CloseCode::SILENT.0));
    for mut stream in trickling {
        assert_eq!(within("the close", stream.read(&mut [0])).await.unwrap_or(0), 0);
    }
}

#[tokio::test]
async fn lengths_that_claim_four_gibibytes_are_refused() {
    let hub = capped().start().await;
    let rogue = hub.mint("rogue").await;
    let huge = [0xff; 4];
    for body in [
        [&b"\xdf"[..], &huge].concat(),
        [&b"\x81\xa5items\xdd"[..], &huge].concat(),
        [&b"\x81\xa6stream\xc6"[..], &huge].concat(),
        [&b"\x81\xa1x\xdb"[..], &huge].concat(),
        [&b"\x81\xa1x"[..], &[0x91; 500_000]].concat(),
    ] {
        let (mut socket, sign) = forger(&hub, &rogue).await;
        socket.send(sign(7, &body)).await;
        assert_eq!(socket.closed().await, Some(CloseCode::MALFORMED.0));
    }

    let (mut socket, _) = forger(&hub, &rogue).await;
    let header = [&[0x82, 0xff][..], &(4_u64 << 30).to_be_bytes(), &[0; 4]].concat();
    socket.0.get_mut().write_all(&header).await.unwrap();
    assert_eq!(socket.closed().await, Some(CloseCode::TOO_LARGE.0));
    is_serving(&hub).await;
}

#[tokio::test]
async fn agents_that_flood_and_never_read_keep_nobody_else_out() {
    let hub = capped().args(["--event-max-bytes", "32MiB"]).start().await;
    let mut rogues = Vec::new();
    for name in ["events", "pings", "control"] {
        rogues.push(hub.connect(&hub.mint(name).await).await);
    }
    let [events, pings, control] = &mut rogues[..] else { unreachable!() };
    let data = [json!("x".repeat(100_000))];
    let floods = async {
        tokio::join!(
            async {
                while events.send_events("flood", &data).await {
                    tokio::task::yield_now().await
                }
            },
            async {
                while pings.send(&Message::Ping).await {
                    tokio::task::yield_now().await
                }
            },
            async {
                let ping = WebSocketMessage::Ping(vec![0; 125].into());
                while control.socket.0.send(ping.clone()).await.is_ok() {
                    tokio::task::yield_now().await;
                }
            },
        );
        std::future::pending().await
    };
    let honest = async {
        for _ in 0..5 {
            is_serving(&hub).await;
        }
    };
    tokio::select! {
        () = floods => {}
        () = honest => {}
    }
}

#[tokio::test]
async fn flood_while_nothing_can_be_stored_is_held_back_not_buffered() {
    let hub = capped().start().await;
    let mut rogue = hub.connect(&hub.mint("rogue").await).await;
    hub.database().execute("ALTER TABLE events RENAME TO away").await;
    let data = [json!("x".repeat(1_000_000))];
    let mut sent = 0;
    // Only the wait for a socket that has stopped taking bytes ends this; a slow one ends it early.
    let stalled = std::time::Duration::from_secs(1);
    while tokio::time::timeout(stalled, rogue.send_events("flood", &data)).await.is_ok() {
        sent += 1;
        assert!(sent < 64, "the hub keeps reading");
    }
    hub.revoke("rogue").await;
    hub.database().execute("ALTER TABLE away RENAME TO events").await;
    is_serving(&hub).await;
    assert_eq!(hub.events().await.len(), 1);
}
