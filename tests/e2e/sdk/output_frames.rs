//! Output and progress on the wire: what is sent, in which order, and what waits.

use std::{io::Write, time::Duration};

use lanyard_protocol::{Additions, Command, CommandRef, Message, Output, OutputAck};
use lanyard_tests::{PATIENCE, within};

use super::{
    held::{Held, Holder},
    stage::{Link, Seen, Stage},
};

async fn connected() -> (Stage, Holder, Link) {
    let holder = Holder::new();
    let stage = Stage::with(|builder| holder.on(builder)).await;
    let link = stage.welcome_with(Additions::ALL).await;
    (stage, holder, link)
}

fn command<'a>(id: &'a str, name: &'a str) -> Message<'a> {
    Message::Command(Command::new(id, name, &[0xc0], 600_000))
}

async fn hold(link: &mut Link, holder: &Holder, id: &str) -> Held {
    link.send(&command(id, "hold")).await;
    assert_eq!(link.next().await, Seen::Started(id.into()));
    holder.next().await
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

#[tokio::test]
async fn writes_share_a_frame_and_what_is_unacknowledged_is_sent_again_after_the_start() {
    let (stage, holder, mut link) = connected().await;
    let held = hold(&mut link, &holder, "a").await;
    held.write("one ");
    held.write("two");
    held.complain("oh");
    let complaint = || Seen::Output("a".into(), 7, "oh".into(), true);
    assert_eq!([link.next().await, link.next().await], [stdout("a", 0, "one two"), complaint()]);
    held.context.progress(1, None, "");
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

#[tokio::test]
async fn full_window_holds_up_no_result_and_a_quiet_command_is_not_starved() {
    let (_stage, holder, mut link) = connected().await;
    let flood = hold(&mut link, &holder, "flood").await;
    let quiet = hold(&mut link, &holder, "quiet").await;
    flood.write(vec![b'x'; 5 << 20]);
    fill_window(&mut link).await;
    quiet.write("line");
    for (held, id, total) in [(flood, "flood", 5 << 20), (quiet, "quiet", 4)] {
        drop(held);
        assert_eq!(link.next().await, Seen::Result(id.into(), Some(total)));
        link.send(&Message::ResultAck(CommandRef::new(id))).await;
    }
    acknowledge(&mut link, "flood", Output::WINDOW_BYTES as u64).await;
    assert_eq!(link.next().await, stdout("quiet", 0, "line"));

    let (mut end, mut gaps) = (Output::WINDOW_BYTES, Vec::new());
    while end < 5 << 20 {
        let Seen::Output(_, at, data, _) = link.next().await else { panic!("it is not output") };
        gaps.extend((at as usize != end).then_some((end, at as usize)));
        end = at as usize + data.len();
        acknowledge(&mut link, "flood", end as u64).await;
    }
    assert_eq!(gaps, [(Output::HEAD_BYTES, (5 << 20) - Output::TAIL_BYTES)]);
}

#[tokio::test]
async fn last_progress_goes_before_the_result_and_nothing_written_later_counts() {
    let (_stage, holder, mut link) = connected().await;
    let held = hold(&mut link, &holder, "a").await;
    (1..1000).for_each(|done| held.context.progress(done, 1000, "working"));
    held.context.progress(1000, 1000, &"é".repeat(5000));
    let context = held.context.clone();
    drop(held);
    let mut seen = vec![link.next().await];
    while seen.last() != Some(&Seen::Result("a".into(), None)) {
        assert_eq!(seen.last(), Some(&Seen::Progress(Some(1000), Some("é".repeat(512)))));
        seen.push(link.next().await);
    }
    assert!((2..=3).contains(&seen.len()), "{seen:?}");

    context.stdout().write_all(b"late").unwrap();
    context.progress(None, None, "late");
    hold(&mut link, &holder, "b").await.write("next");
    assert!(matches!(link.next().await, Seen::Result(id, _) | Seen::Output(id, ..) if id == "b"));
}

#[tokio::test]
async fn shutdown_waits_for_output_within_its_grace() {
    for grace in [PATIENCE * 2, Duration::from_millis(50)] {
        let (stage, holder, mut link) = connected().await;
        let held = hold(&mut link, &holder, "a").await;
        held.write("last words");
        assert_eq!(link.next().await, stdout("a", 0, "last words"));
        drop(held);
        assert_eq!(link.next().await, Seen::Result("a".into(), Some(10)));
        link.send(&Message::ResultAck(CommandRef::new("a"))).await;
        link.expect_quiet().await;
        let hub = async {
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
        };
        tokio::join!(within("the shutdown", stage.agent.shutdown(grace)), hub).0.unwrap();
    }
}

#[tokio::test]
async fn hub_without_the_addition_is_sent_nothing_and_nothing_is_kept_for_it() {
    let holder = Holder::new();
    let stage = Stage::with(|builder| holder.on(builder)).await;
    let mut link = stage.welcome().await;
    link.send(&command("a", "hold")).await;
    let held = holder.next().await;
    held.write("unheard");
    held.context.progress(1, 2, "unheard");
    drop(held);
    assert_eq!(link.next().await, Seen::Result("a".into(), None));
    link.send(&Message::ResultAck(CommandRef::new("a"))).await;
    link.expect_quiet().await;

    drop(link);
    stage.welcome_with(Additions::ALL).await.expect_quiet().await;
}
