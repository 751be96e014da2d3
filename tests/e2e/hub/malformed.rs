//! A frame that cannot be read is explained, to its agent and to the operator.

use hmac::{Hmac, KeyInit, Mac};
use lanyard_protocol::{Ack, CloseCode, Message};
use lanyard_tests::{Frame, Hub, Socket, Value, eventually_some, json, pack, text};

use super::connected;

async fn complaint(hub: &Hub, about: &str) -> String {
    eventually_some("the agent's page to show it", async || {
        let frame = hub.agent("web-1").await["malformed_frame"].take();
        frame["reason"].as_str().filter(|reason| reason.contains(about)).map(str::to_owned)
    })
    .await
}

#[tokio::test]
async fn reason_names_the_kind_and_the_key() {
    let (hub, web, mut agent) = connected().await;
    let frame = agent.seal_events(0, &[("n", pack(&1))]);
    agent.socket.send(frame).await;
    let Frame::Bye { code, reason, .. } = agent.receive().await else { panic!("expected bye") };
    let shown = complaint(&hub, "`events` needs `first`").await;
    assert_eq!((code, reason), (CloseCode::MALFORMED, format!("malformed: {shown}")));
    hub.wait_offline("web-1").await;
    assert_eq!(text(&hub.agent("web-1").await["connection"]["disconnect_reason"]), "malformed");

    agent = hub.connect(&web).await;
    agent.send(&Message::Ack(Ack::new([0; 16], 1))).await;
    complaint(&hub, "`ack` has no place").await;
    assert!(hub.cli(&["agents", "show", "web-1"]).await.ok().contains("`ack` has no place"));
}

#[tokio::test]
async fn only_the_holder_of_the_secret_gets_a_word_on_the_page() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let mac = |key: &[u8], message: &[u8]| {
        Hmac::<sha2::Sha256>::new_from_slice(key).unwrap().chain_update(message).finalize()
    };

    let mut socket = Socket::open(hub.url(), &web.token).await.unwrap();
    socket.frame().await;
    socket.send(b"short".into()).await;
    assert_eq!(socket.closed().await, Some(CloseCode::MALFORMED.0));
    // Its join is written after whatever the hub had to say of that frame.
    hub.connect(&web).await;
    assert_eq!(hub.agent("web-1").await["malformed_frame"], Value::Null);

    let mut socket = Socket::open(hub.url(), &web.token).await.unwrap();
    let challenge = socket.frame().await;
    let random = &challenge[challenge.len() - 64..][..32];
    let key = mac(&mac(random, web.secret.as_bytes()).into_bytes(), b"lanyard.v1 hello\x01");
    let hello = [&[2][..], &[0; 8], &pack(&json!({"random": 7}))].concat();
    socket.send([&hello[..], &mac(&key.into_bytes(), &hello).into_bytes()].concat()).await;
    assert_eq!(socket.closed().await, Some(CloseCode::MALFORMED.0));
    complaint(&hub, "`hello` needs `random`").await;
}
