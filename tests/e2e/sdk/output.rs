//! Output and progress, from a handler through a real hub to a reader.

use std::io::Write;

use lanyard_agent::{Agent, Context, blocking};
use lanyard_tests::{Hub, Minted, PATIENCE, Proxy, Version, eventually, json, text, within};

use super::{
    ask, assert_says, builder, fleet, fleet_with,
    held::Holder,
    reader::{Reader, lines},
    send,
};

async fn holding(url: &str, web: &Minted) -> (Agent, Holder) {
    let holder = Holder::new();
    (holder.on(builder(url, web)).connect().await.unwrap(), holder)
}

#[tokio::test]
async fn output_and_progress_are_seen_while_the_command_runs() {
    let (hub, web) = fleet().await;
    let (_agent, holder) = holding(hub.url(), &web).await;
    let id = send(&hub, "hold").await;
    let (held, mut reader) = (holder.next().await, Reader::new(&hub, &id));
    held.write("unpacking\n");
    reader.wait_for("stdout", "unpacking\n").await;
    held.context.progress(1, 3, "unpacked");
    let progress = json!({"done": 1, "total": 3, "message": "unpacked"});
    eventually("the progress", async || hub.command(&id).await["progress"] == progress).await;

    held.context.progress(3, None, "");
    drop(held);
    let progress = json!({"done": 3, "total": null, "message": null});
    assert_eq!(hub.wait_command(&id, "succeeded").await["progress"], progress);
    assert_eq!(reader.finish().await.text("stdout"), "unpacking\n");
}

#[tokio::test]
async fn blocking_handler_that_ends_at_once_has_its_output_and_progress() {
    let (hub, web) = fleet().await;
    let builder = builder(hub.url(), &web).on_command_blocking_with("greet", |(): (), command| {
        write!(command.stdout(), "hello")?;
        write!(command.stderr(), "careful")?;
        command.progress(None, None, "greeted");
        Ok(())
    });
    let _agent = blocking::Agent::start(builder).unwrap();
    let command = ask(&hub, json!({"name": "greet"})).await;
    assert_eq!(command["progress"]["message"], "greeted");
    let output = Reader::new(&hub, &text(&command["id"])).finish().await;
    assert_eq!([output.text("stdout"), output.text("stderr")], ["hello", "careful"]);
}

#[tokio::test]
async fn output_is_stored_once_across_lost_acknowledgements_and_a_killed_hub() {
    let (mut hub, web) = fleet().await;
    let proxy = Proxy::to(hub.address()).await;
    let (_agent, holder) = holding(&proxy.url(), &web).await;
    let id = send(&hub, "hold").await;
    let held = holder.next().await;
    proxy.stall_replies();
    held.write("stored, unacknowledged\n");
    Reader::new(&hub, &id).wait_for("stdout", "unacknowledged\n").await;
    proxy.stall();
    held.write("lost on the way\n");
    proxy.cut();
    proxy.resume();
    Reader::new(&hub, &id).wait_for("stdout", "way\n").await;

    hub.kill();
    held.write(lines(50_000));
    drop(held);
    hub.restart().await;
    let expected = format!("stored, unacknowledged\nlost on the way\n{}", lines(50_000));
    assert!(Reader::new(&hub, &id).finish().await.text("stdout") == expected);
}

#[tokio::test]
async fn split_characters_and_other_encodings_survive_the_smallest_frames() {
    let (hub, web) = fleet_with(&["--max-frame-bytes", "4KiB"]).await;
    let proxy = Proxy::to(hub.address()).await;
    let (_agent, holder) = holding(&proxy.url(), &web).await;
    let id = send(&hub, "hold").await;
    let (held, mut reader) = (holder.next().await, Reader::new(&hub, &id));
    held.write(b"caf\xc3");
    held.complain(b"caf\xe9 \xff\0!");
    reader.wait_for("stderr", "!").await;
    held.write(b"\xa9");
    held.write("🦀".repeat(20_000));
    held.context.progress(u32::MAX as u64, None, &"x".repeat(9000));
    drop(held);
    let output = reader.finish().await;
    assert!(output.text("stdout") == format!("café{}", "🦀".repeat(20_000)));
    assert_eq!(output.bytes("stderr"), b"caf\xe9 \xff\0!");
    assert_eq!(proxy.connections(), 1);
}

#[tokio::test]
async fn output_outlives_a_time_out_and_a_cancellation() {
    let (hub, web) = fleet().await;
    let stuck = |(): (), command: Context| async move {
        let stopping = command.stopping(PATIENCE);
        write!(command.stdout(), "began")?;
        stopping.await;
        write!(command.stdout(), ", cleaned up")?;
        Err::<(), _>("stopped".into())
    };
    let _agent = builder(hub.url(), &web).on_command_with("stuck", stuck).connect().await.unwrap();
    let late = ask(&hub, json!({"name": "stuck", "timeout_seconds": 1})).await;
    assert_says(&late["error"], &["timed out"]);

    let cancelled = send(&hub, "stuck").await;
    Reader::new(&hub, &cancelled).wait_for("stdout", "began").await;
    hub.request("POST", &format!("P/commands/{cancelled}/cancel")).await.ok();
    hub.wait_command(&cancelled, "cancelled").await;
    for id in [text(&late["id"]), cancelled] {
        assert_eq!(Reader::new(&hub, &id).finish().await.text("stdout"), "began, cleaned up");
    }
}

#[tokio::test]
async fn flood_on_a_link_that_acknowledges_nothing_holds_up_no_result_and_has_its_gap_marked() {
    let (hub, web) = fleet().await;
    let proxy = Proxy::to(hub.address()).await;
    let (agent, holder) = holding(&proxy.url(), &web).await;
    let id = send(&hub, "hold").await;
    let (held, all) = (holder.next().await, lines(600_000));
    proxy.stall_replies();
    all.as_bytes().chunks(1000).for_each(|chunk| held.write(chunk));
    drop(held);
    hub.wait_command(&id, "succeeded").await;
    proxy.resume();
    agent.shutdown(PATIENCE).await.unwrap();
    Reader::new(&hub, &id).finish().await.assert_has_both_ends_of(&all);
}

#[tokio::test]
#[ignore = "needs git history"]
async fn released_hub_gets_the_result_and_no_shutdown_waits_for_the_output() {
    let hub = Hub::builder().version(Version::Released).start().await;
    let (agent, holder) = holding(hub.url(), &hub.mint("web-1").await).await;
    let id = send(&hub, "hold").await;
    let held = holder.next().await;
    held.write(lines(100_000));
    held.context.progress(1, 1, "done");
    drop(held);
    hub.wait_command(&id, "succeeded").await;
    within("the shutdown", agent.shutdown(PATIENCE * 2)).await.unwrap();
}
