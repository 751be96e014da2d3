//! The frames that carry output and progress, and their order.

use std::time::Duration;

use lanyard_protocol::{Additions, CommandRef, Message, Output, OutputAck};
use lanyard_tests::{PATIENCE, Sdk, Value, json};

use super::{
    driver::Held,
    stage::{Link, Seen, Stage, command},
};

scenarios! {
    writes_share_a_frame_and_what_is_unacknowledged_is_sent_again_after_the_start,
    full_window_holds_up_no_result_and_a_quiet_command_is_not_starved,
    last_progress_goes_before_the_result_and_nothing_written_later_counts,
    shutdown_waits_for_output_within_its_grace,
    hub_without_the_addition_is_sent_nothing_and_nothing_is_kept_for_it,
}

async fn connected(sdk: Sdk) -> (Stage, Link) {
    let stage = Stage::new(sdk).await;
    let link = stage.welcome_with(Additions::ALL).await;
    (stage, link)
}

async fn hold<'a>(link: &mut Link, stage: &'a Stage, id: &'a str) -> Held<'a> {
    link.send(&command(id, "hold")).await;
    assert_eq!(link.next().await, Seen::Started(id.into()));
    stage.agent.held(id).await
}

fn stdout(id: &str, at: u64, data: &str) -> Seen {
    Seen::Output(id.into(), at, data.into(), false)
}

async fn acknowledge(link: &mut Link, id: &str, through: u64) {
    link.send(&Message::OutputAck(OutputAck::new(id, through))).await;
}

/// Reads, and acknowledges nothing, until the agent has to wait.
async fn fill_window(link: &mut Link) {
    let mut received = 0;
    while received < Output::WINDOW_BYTES {
        let Seen::Output(_, _, data, _) = link.next().await else { panic!("it is not output") };
        assert!(data.len() <= 16 << 10);
        received += data.len();
    }
    link.expect_quiet().await;
    assert_eq!(received, Output::WINDOW_BYTES);
}

async fn writes_share_a_frame_and_what_is_unacknowledged_is_sent_again_after_the_start(sdk: Sdk) {
    let (stage, mut link) = connected(sdk).await;
    let held = hold(&mut link, &stage, "a").await;
    held.write_all([("stdout", &b"one "[..]), ("stdout", b"two"), ("stderr", b"oh")]).await;
    let complaint = || Seen::Output("a".into(), 7, "oh".into(), true);
    assert_eq!([link.next().await, link.next().await], [stdout("a", 0, "one two"), complaint()]);
    held.progress(json!([[1, null, ""]])).await;
    assert_eq!(link.next().await, Seen::Progress(Some(1), None));
    acknowledge(&mut link, "a", 4).await;
    link.expect_quiet().await;

    drop(link);
    link = stage.welcome_with(Additions::ALL).await;
    let again = [Seen::Started("a".into()), Seen::Progress(Some(1), None), stdout("a", 4, "two")];
    for expected in again.into_iter().chain([complaint()]) {
        assert_eq!(link.next().await, expected);
    }
}

async fn full_window_holds_up_no_result_and_a_quiet_command_is_not_starved(sdk: Sdk) {
    let (stage, mut link) = connected(sdk).await;
    let flood = hold(&mut link, &stage, "flood").await;
    let quiet = hold(&mut link, &stage, "quiet").await;
    flood.write(vec![b'x'; 2 << 20]).await;
    fill_window(&mut link).await;
    quiet.write("line").await;
    for (held, id, total) in [(flood, "flood", 2 << 20), (quiet, "quiet", 4)] {
        held.release().await;
        assert_eq!(link.next().await, Seen::Result(id.into(), Some(total)));
        link.send(&Message::ResultAck(CommandRef::new(id))).await;
    }
    acknowledge(&mut link, "flood", Output::WINDOW_BYTES as u64).await;
    assert_eq!(link.next().await, stdout("quiet", 0, "line"));

    let (mut end, mut gaps) = (Output::WINDOW_BYTES, Vec::new());
    while end < 2 << 20 {
        let Seen::Output(_, at, data, _) = link.next().await else { panic!("it is not output") };
        gaps.extend((at as usize != end).then_some((end, at as usize)));
        end = at as usize + data.len();
        acknowledge(&mut link, "flood", end as u64).await;
    }
    assert_eq!(gaps, [(Output::HEAD_BYTES, (2 << 20) - Output::TAIL_BYTES)]);
}

async fn last_progress_goes_before_the_result_and_nothing_written_later_counts(sdk: Sdk) {
    let (stage, mut link) = connected(sdk).await;
    let held = hold(&mut link, &stage, "a").await;
    let steps = (1..1000).map(|done| json!([done, 1000, "working"]));
    held.progress(Value::from_iter(steps.chain([json!([1000, 1000, "é".repeat(5000)])]))).await;
    held.release().await;
    let mut seen = Vec::new();
    while seen.last() != Some(&Seen::Result("a".into(), None)) {
        seen.push(link.next().await);
    }
    assert_eq!(seen[seen.len() - 2], Seen::Progress(Some(1000), Some("é".repeat(512))));
    assert!(seen.len() < 100, "{} reports were sent", seen.len());

    held.write("late").await;
    held.progress(json!([[null, null, "late"]])).await;
    hold(&mut link, &stage, "b").await.write("next").await;
    assert_eq!(link.next().await, stdout("b", 0, "next"));
}

async fn shutdown_waits_for_output_within_its_grace(sdk: Sdk) {
    for grace in [PATIENCE * 2, Duration::from_millis(50)] {
        let (stage, mut link) = connected(sdk).await;
        let held = hold(&mut link, &stage, "a").await;
        held.write("last words").await;
        assert_eq!(link.next().await, stdout("a", 0, "last words"));
        held.release().await;
        assert_eq!(link.next().await, Seen::Result("a".into(), Some(10)));
        link.send(&Message::ResultAck(CommandRef::new("a"))).await;
        link.expect_quiet().await;

        let shutdown = stage.agent.begin_shutdown(grace);
        link.receive(|message| matches!(message, Message::Drain).then_some(())).await;
        if grace > PATIENCE {
            link.send(&Message::Drain).await;
            link.expect_quiet().await;
            drop(link);
            link = stage.welcome_with(Additions::ALL).await;
            link.send(&Message::Drain).await;
            assert_eq!(link.next().await, stdout("a", 0, "last words"));
            acknowledge(&mut link, "a", 10).await;
        }
        link.bye().await;
        drop(link);
        stage.agent.answer(shutdown).await.unwrap();
    }
}

async fn hub_without_the_addition_is_sent_nothing_and_nothing_is_kept_for_it(sdk: Sdk) {
    let stage = Stage::new(sdk).await;
    let mut link = stage.welcome().await;
    link.send(&command("a", "hold")).await;
    let held = stage.agent.held("a").await;
    held.write("unheard").await;
    held.progress(json!([[1, 2, "unheard"]])).await;
    held.release().await;
    assert_eq!(link.next().await, Seen::Result("a".into(), None));
    link.send(&Message::ResultAck(CommandRef::new("a"))).await;
    link.expect_quiet().await;

    drop(link);
    stage.welcome_with(Additions::ALL).await.expect_quiet().await;
}
