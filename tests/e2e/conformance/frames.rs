//! The protocol's vectors, and what a real hub never sends, or not at a moment that a test can choose.

use std::{fs, time::Duration};

use futures_util::SinkExt;
use lanyard_protocol::{Ack, Additions, Catalog, CloseCode, CommandRef, Message, Refused};
use lanyard_tests::{Sdk, Value, json, repository, text};
use tokio_tungstenite::tungstenite::{self, protocol::CloseFrame};

use super::{
    driver::Setup,
    stage::{Seen, Stage, command},
};

scenarios! {
    vectors_are_signed_and_verified_byte_for_byte,
    altered_reordered_or_foreign_frame_runs_nothing_and_ends_the_connection,
    short_frame_text_or_a_second_welcome_ends_the_connection,
    unsigned_close_code_does_not_stop_the_agent,
    command_that_comes_again_or_after_its_cancellation_does_not_run,
    acks_and_refusals_settle_only_what_was_sent,
    shutdown_without_grace_gives_back_a_command_that_was_on_its_way,
    catalogue_is_sent_only_when_it_is_asked_for_and_fits_a_frame,
}

async fn vectors_are_signed_and_verified_byte_for_byte(sdk: Sdk) {
    let file = fs::read(repository().join("protocol/vectors.json")).unwrap();
    let vectors: Value = serde_json::from_slice(&file).unwrap();
    let (mut seal, mut sealed, mut verify, mut verified) = (vec![], vec![], vec![], vec![]);
    for it in vectors["frames"].as_array().unwrap() {
        let (key, nonce, frame) = (&it["key"], it["nonce"].as_u64().unwrap(), text(&it["frame"]));
        seal.push(json!({"key": key, "nonce": nonce, "kind": it["kind"], "body": it["body"]}));
        let altered = format!("ff{}", &frame[2..]);
        for (nonce, frame) in [(nonce, &frame), (nonce + 1, &frame), (nonce, &altered)] {
            verify.push(json!({"key": key, "nonce": nonce, "frame": frame}));
        }
        sealed.push(frame);
        verified.extend([true, false, false]);
    }
    let mut questions =
        json!({"seal": seal, "verify": verify, "salt": vectors["rotation"]["salt"]});
    for name in ["secret", "hub_random", "agent_random"] {
        questions[name] = vectors[name].clone();
    }
    let answers =
        Setup::bare(sdk).option("vectors", questions).start().report("answers", |_| true).await;
    let rotated = [&vectors["rotation"]["token"], &vectors["rotation"]["secret"]];
    assert_eq!(answers, json!({"sealed": sealed, "verified": verified, "rotated": rotated}));
}

async fn altered_reordered_or_foreign_frame_runs_nothing_and_ends_the_connection(sdk: Sdk) {
    let stage = Stage::new(sdk).await;
    let mut link = stage.welcome().await;
    let intact = link.seal(&command("1", "hold"));
    let mut altered = intact.clone();
    altered[12] ^= 1;
    link.socket.send(altered.into()).await.unwrap();
    assert_eq!(link.bye().await, CloseCode::BAD_SIGNATURE);

    link = stage.welcome().await;
    link.socket.send(intact.into()).await.unwrap();
    assert_eq!(link.bye().await, CloseCode::BAD_SIGNATURE);

    link = stage.welcome().await;
    link.seal(&Message::Ping);
    link.send(&command("2", "hold")).await;
    assert_eq!(link.bye().await, CloseCode::BAD_NONCE);
    stage.welcome().await.expect_quiet().await;
    assert!(stage.agent.commands("began").is_empty());
}

async fn short_frame_text_or_a_second_welcome_ends_the_connection(sdk: Sdk) {
    let stage = Stage::new(sdk).await;
    let mut link = stage.welcome().await;
    link.socket.send(vec![4; 40].into()).await.unwrap();
    assert_eq!(link.bye().await, CloseCode::MALFORMED);

    link = stage.welcome().await;
    link.send(&Message::Welcome(lanyard_protocol::Welcome::new("agt_2", 1000, 1 << 20))).await;
    assert_eq!(link.bye().await, CloseCode::MALFORMED);

    link = stage.welcome().await;
    link.socket.send("hello".into()).await.unwrap();
    stage.welcome().await.expect_quiet().await;
}

async fn unsigned_close_code_does_not_stop_the_agent(sdk: Sdk) {
    let stage = Stage::new(sdk).await;
    for code in [CloseCode::REVOKED, CloseCode::EXPIRED] {
        let frame = CloseFrame { code: code.0.into(), reason: "".into() };
        stage.welcome().await.socket.send(tungstenite::Message::Close(Some(frame))).await.unwrap();
    }
    stage.welcome().await.expect_quiet().await;
}

async fn command_that_comes_again_or_after_its_cancellation_does_not_run(sdk: Sdk) {
    let stage = Stage::new(sdk).await;
    let mut link = stage.welcome().await;
    link.send(&command("twice", "hold")).await;
    link.send(&command("twice", "hold")).await;
    stage.agent.held("twice").await.release().await;
    assert_eq!(link.result().await, ("twice".into(), false));
    link.send(&Message::ResultAck(CommandRef::new("twice"))).await;
    link.send(&command("twice", "hold")).await;

    link.send(&Message::Cancel(CommandRef::new("late"))).await;
    link.send(&command("late", "hold")).await;
    assert_eq!(link.result().await, ("late".into(), true));
    link.send(&command("last", "hold")).await;
    stage.agent.held("last").await;
    assert_eq!(stage.agent.commands("began"), ["twice", "last"]);
}

async fn acks_and_refusals_settle_only_what_was_sent(sdk: Sdk) {
    let stage = Stage::new(sdk).await;
    let mut link = stage.welcome().await;
    let first = stage.agent.emit("tick", [1]).await;
    let stream =
        link.receive(|m| if let Message::Events(e) = m { Some(e.stream) } else { None }).await;
    link.send(&Message::Refused(Refused::new(stream, u64::MAX, 0, "", ""))).await;
    link.send(&Message::Refused(Refused::new(stream, 2, u64::MAX, "", ""))).await;
    link.send(&Message::Ack(Ack::new(stream, u64::MAX))).await;
    stage.agent.acknowledged(first).await.unwrap();

    stage.agent.emit("tick", [2]).await;
    link.send(&Message::Ack(Ack::new([0; 16], u64::MAX))).await;
    link.expect_quiet().await;
    assert_eq!(stage.agent.stats().await, [1, 1, 0, 0]);
}

async fn shutdown_without_grace_gives_back_a_command_that_was_on_its_way(sdk: Sdk) {
    let stage = Stage::new(sdk).await;
    let mut link = stage.welcome_with(Additions::ALL).await;
    link.expect_quiet().await;
    let shutdown = stage.agent.begin_shutdown(Duration::ZERO);
    link.receive(|message| matches!(message, Message::Drain).then_some(())).await;
    // Longer than a timer takes to notice that no grace is left.
    tokio::time::sleep(Duration::from_millis(20)).await;
    link.send(&command("late", "hold")).await;
    link.send(&Message::Drain).await;
    link.receive(|it| matches!(it, Message::NotStarted(it) if it.id == "late").then_some(())).await;
    link.send(&Message::ResultAck(CommandRef::new("late"))).await;
    stage.agent.answer(shutdown).await.unwrap();
    assert!(stage.agent.commands("began").is_empty());
}

async fn catalogue_is_sent_only_when_it_is_asked_for_and_fits_a_frame(sdk: Sdk) {
    let stage = Stage::new(sdk).await;
    for (asked, frame_bytes) in [(false, 1 << 20), (true, 300)] {
        let welcome =
            stage.welcome_as(|it| (it.send_catalog, it.max_frame_bytes) = (asked, frame_bytes));
        welcome.await.expect_quiet().await;
    }
    let mut link = stage.welcome_as(|welcome| welcome.send_catalog = true).await;
    let Seen::Catalog(commands) = link.next().await else { panic!("it is not the catalogue") };
    assert_eq!(link.hello.catalog, Some(Catalog::new(&commands).digest()));
    link.expect_quiet().await;
}
