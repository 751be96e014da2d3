//! What a real hub never sends, or not at a moment that a test can choose.

use std::{sync::atomic::Ordering, time::Duration};

use futures_util::SinkExt;
use lanyard_protocol::{Ack, Additions, CloseCode, Command, CommandRef, Message, Refused};
use lanyard_tests::within;
use tokio_tungstenite::tungstenite::{self, protocol::CloseFrame};

use super::stage::Stage;

fn count(id: &str) -> Message<'_> {
    Message::Command(Command::new(id, "count", &[0xc0], 60_000))
}

#[tokio::test]
async fn altered_reordered_or_foreign_frame_runs_nothing_and_ends_the_connection() {
    let stage = Stage::new().await;
    let mut link = stage.welcome().await;
    let intact = link.seal(&count("1"));
    let mut altered = intact.clone();
    altered[12] ^= 1;
    link.socket.send(altered.into()).await.unwrap();
    assert_eq!(link.bye().await, CloseCode::BAD_SIGNATURE);

    link = stage.welcome().await;
    link.socket.send(intact.into()).await.unwrap();
    assert_eq!(link.bye().await, CloseCode::BAD_SIGNATURE);

    link = stage.welcome().await;
    link.seal(&Message::Ping);
    link.send(&count("2")).await;
    assert_eq!(link.bye().await, CloseCode::BAD_NONCE);
    assert_eq!(stage.runs.load(Ordering::Relaxed), 0);
}

#[tokio::test]
async fn unsigned_close_code_does_not_stop_the_agent() {
    let stage = Stage::new().await;
    for code in [CloseCode::REVOKED, CloseCode::EXPIRED] {
        let frame = CloseFrame { code: code.0.into(), reason: "".into() };
        stage.welcome().await.socket.send(tungstenite::Message::Close(Some(frame))).await.unwrap();
    }
    stage.welcome().await;
}

#[tokio::test]
async fn command_that_comes_again_or_after_its_cancellation_does_not_run() {
    let stage = Stage::new().await;
    let mut link = stage.welcome().await;
    link.send(&count("twice")).await;
    link.send(&count("twice")).await;
    assert_eq!(link.result().await, ("twice".into(), false));
    link.send(&Message::ResultAck(CommandRef::new("twice"))).await;
    link.send(&count("twice")).await;

    link.send(&Message::Cancel(CommandRef::new("late"))).await;
    link.send(&count("late")).await;
    assert_eq!(link.result().await, ("late".into(), true));
    link.send(&count("last")).await;
    assert_eq!(link.result().await.0, "last");
    assert_eq!(stage.runs.load(Ordering::Relaxed), 2);
}

#[tokio::test]
async fn acks_and_refusals_settle_only_what_was_sent() {
    let stage = Stage::new().await;
    let mut link = stage.welcome().await;
    let first = stage.agent.emit("tick", &1).await.unwrap();
    let stream =
        link.receive(|m| if let Message::Events(e) = m { Some(e.stream) } else { None }).await;
    link.send(&Message::Refused(Refused::new(stream, u64::MAX, 0, "", ""))).await;
    link.send(&Message::Refused(Refused::new(stream, 2, u64::MAX, "", ""))).await;
    link.send(&Message::Ack(Ack::new(stream, u64::MAX))).await;
    within("the ack", first.acknowledged()).await.unwrap();

    stage.agent.emit("tick", &2).await.unwrap();
    link.send(&Message::Ack(Ack::new([0; 16], u64::MAX))).await;
    link.send(&count("barrier")).await;
    link.result().await;
    assert_eq!(stage.agent.stats().pending, 1);
}

#[tokio::test]
async fn shutdown_without_grace_gives_back_a_command_that_was_on_its_way() {
    let stage = Stage::new().await;
    let mut link = stage.welcome_with(Additions::ALL).await;
    link.send(&Message::Ping).await;
    link.receive(|message| matches!(message, Message::Pong).then_some(())).await;
    let hub = async {
        link.receive(|message| matches!(message, Message::Drain).then_some(())).await;
        // Longer than a timer takes to notice that no grace is left.
        tokio::time::sleep(Duration::from_millis(20)).await;
        link.send(&count("late")).await;
        link.send(&Message::Drain).await;
        link.receive(|it| matches!(it, Message::NotStarted(it) if it.id == "late").then_some(()))
            .await;
        link.send(&Message::ResultAck(CommandRef::new("late"))).await;
    };
    let (stopped, ()) = tokio::join!(stage.agent.shutdown(Duration::ZERO), hub);
    assert!(stopped.is_ok() && stage.runs.load(Ordering::Relaxed) == 0, "{stopped:?}");
}
