//! Promise 2, against the running hub: a forged frame ends the connection and changes nothing.

use futures_util::SinkExt;
use hmac::{Hmac, KeyInit, Mac};
use lanyard_protocol::{Ack, AgentHandshake, CloseCode, Introduction, Message};
use lanyard_tests::{Hub, RawAgent, Socket, json, pack, random};
use tokio_tungstenite::tungstenite::Message as WebSocketMessage;

use super::{connected, numbers};

fn event(agent: &mut RawAgent, number: u64) -> Vec<u8> {
    agent.seal_events(number, &[("n", pack(&number))])
}

#[tokio::test]
async fn changed_bit_in_any_part_of_a_frame_closes_the_connection() {
    let (hub, web, mut agent) = connected().await;
    for index in [0, 8, 12, 60, 89] {
        let mut frame = event(&mut agent, 1);
        frame[index] ^= 1;
        agent.socket.send(frame).await;
        agent.expect_bye(CloseCode::BAD_SIGNATURE).await;
        agent = agent.reconnect(hub.url(), &web).await;
    }
    assert!(hub.events().await.is_empty());
}

#[tokio::test]
async fn replayed_frame_closes_the_connection() {
    let (hub, _, mut agent) = connected().await;
    let frame = event(&mut agent, 1);
    agent.socket.send(frame.clone()).await;
    agent.expect_ack(1).await;
    agent.socket.send(frame).await;
    agent.expect_bye(CloseCode::BAD_NONCE).await;
    assert_eq!(hub.event_data().await, numbers(1..=1));
}

#[tokio::test]
async fn reordered_frames_close_the_connection() {
    let (hub, _, mut agent) = connected().await;
    let (_overtaken, second) = (event(&mut agent, 1), event(&mut agent, 2));
    agent.socket.send(second).await;
    agent.expect_bye(CloseCode::BAD_NONCE).await;
    assert!(hub.events().await.is_empty());
}

#[tokio::test]
async fn reflected_frame_closes_the_connection() {
    let (_hub, _, mut agent) = connected().await;
    agent.send(&Message::Ping).await;
    let pong = agent.socket.frame().await;
    agent.socket.send(pong).await;
    assert_eq!(agent.socket.closed().await, Some(CloseCode::BAD_SIGNATURE.0));
}

#[tokio::test]
async fn frame_of_an_earlier_connection_closes_the_new_one() {
    let (hub, web, mut old) = connected().await;
    let frame = event(&mut old, 1);
    let mut new = old.reconnect(hub.url(), &web).await;
    new.socket.send(frame).await;
    new.expect_bye(CloseCode::BAD_SIGNATURE).await;
    assert!(hub.events().await.is_empty());
}

#[tokio::test]
async fn text_short_and_misdirected_frames_are_malformed() {
    let (hub, web, mut agent) = connected().await;
    agent.socket.0.send(WebSocketMessage::text("hello")).await.unwrap();
    agent.expect_bye(CloseCode::MALFORMED).await;

    agent = agent.reconnect(hub.url(), &web).await;
    agent.socket.send(vec![0; 40]).await;
    agent.expect_bye(CloseCode::MALFORMED).await;

    agent = agent.reconnect(hub.url(), &web).await;
    agent.send(&Message::Ack(Ack::new(random(), 1))).await;
    agent.expect_bye(CloseCode::MALFORMED).await;
}

#[tokio::test]
async fn frame_at_the_limit_is_taken_and_one_byte_more_closes_the_connection() {
    let hub = Hub::with(&["--max-frame-bytes", "8KiB"]).await;
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    let small = agent.seal_events(1, &[("big", pack(&"x".repeat(1000)))]);
    let room = 1000 + 8192 - small.len();
    agent.socket.send(small).await;
    agent.next = 2;
    agent.emit("big", &json!("x".repeat(room))).await;
    agent.send_events("big", &[json!("x".repeat(room + 1))]).await;
    agent.expect_bye(CloseCode::TOO_LARGE).await;
    assert_eq!(hub.events().await.len(), 2);
}

#[tokio::test]
async fn well_signed_frame_of_an_unknown_kind_is_ignored() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let mut socket = Socket::open(hub.url(), &web.token).await.unwrap();
    let (challenge, own) = (socket.frame().await, random());
    let handshake =
        AgentHandshake::new(&web.secret.parse().unwrap(), own, Introduction::new(random()));
    socket.send(handshake.answer(&challenge, std::time::Instant::now()).unwrap().1).await;
    socket.frame().await;

    let mac = |key: &[u8], text: &[u8]| {
        Hmac::<sha2::Sha256>::new_from_slice(key)
            .unwrap()
            .chain_update(text)
            .finalize()
            .into_bytes()
    };
    let salt = [&challenge[challenge.len() - 64..][..32], &own].concat();
    let key = mac(&mac(&salt, web.secret.as_bytes()), b"lanyard.v1 agent\x01");
    for (nonce, kind, body) in [(1_u64, 200, b"\xc1"), (2, 4, b"\x80")] {
        let signed = [&[kind], &nonce.to_be_bytes()[..], body].concat();
        socket.send([&signed[..], &mac(&key, &signed)].concat()).await;
    }
    assert_eq!(socket.frame().await[0], 5, "the ping after it is answered");
}
