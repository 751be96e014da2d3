//! Output and progress, from a handler through a real hub to a reader.

use lanyard_tests::{Proxy, Sdk, eventually, json, text};

use super::driver::Setup;
use crate::sdk::{
    ask, assert_says, fleet, fleet_with,
    reader::{Reader, lines},
    send,
};

scenarios! {
    output_and_progress_are_seen_while_the_command_runs,
    output_is_stored_once_across_lost_acknowledgements_and_a_killed_hub,
    split_characters_and_other_encodings_survive_the_smallest_frames,
    output_outlives_a_time_out_and_a_cancellation,
    flood_on_a_link_that_acknowledges_nothing_holds_up_no_result_and_has_its_gap_marked,
}

async fn output_and_progress_are_seen_while_the_command_runs(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let agent = Setup::new(sdk, hub.url(), &web).start();
    let id = send(&hub, "hold").await;
    let (held, mut reader) = (agent.held(&id).await, Reader::new(&hub, &id));
    held.write("unpacking\n").await;
    reader.wait_for("stdout", "unpacking\n").await;
    held.progress(json!([[1, 3, "unpacked"]])).await;
    let progress = json!({"done": 1, "total": 3, "message": "unpacked"});
    eventually("the progress", async || hub.command(&id).await["progress"] == progress).await;

    held.progress(json!([[3, null, ""]])).await;
    held.release().await;
    let progress = json!({"done": 3, "total": null, "message": null});
    assert_eq!(hub.wait_command(&id, "succeeded").await["progress"], progress);
    assert_eq!(reader.finish().await.text("stdout"), "unpacking\n");
}

async fn output_is_stored_once_across_lost_acknowledgements_and_a_killed_hub(sdk: Sdk) {
    let (mut hub, web) = fleet().await;
    let proxy = Proxy::to(hub.address()).await;
    let agent = Setup::new(sdk, &proxy.url(), &web).start();
    let id = send(&hub, "hold").await;
    let held = agent.held(&id).await;
    proxy.stall_replies();
    held.write("stored, unacknowledged\n").await;
    Reader::new(&hub, &id).wait_for("stdout", "unacknowledged\n").await;
    proxy.stall();
    held.write("lost on the way\n").await;
    proxy.cut();
    proxy.resume();
    Reader::new(&hub, &id).wait_for("stdout", "way\n").await;

    hub.kill();
    held.write(lines(50_000)).await;
    held.release().await;
    hub.restart().await;
    let expected = format!("stored, unacknowledged\nlost on the way\n{}", lines(50_000));
    assert!(Reader::new(&hub, &id).finish().await.text("stdout") == expected);
}

async fn split_characters_and_other_encodings_survive_the_smallest_frames(sdk: Sdk) {
    let (hub, web) = fleet_with(&["--max-frame-bytes", "4KiB"]).await;
    let proxy = Proxy::to(hub.address()).await;
    let agent = Setup::new(sdk, &proxy.url(), &web).start();
    let id = send(&hub, "hold").await;
    let (held, mut reader) = (agent.held(&id).await, Reader::new(&hub, &id));
    held.write_all([("stdout", &b"caf\xc3"[..]), ("stderr", b"caf\xe9 \xff\0!")]).await;
    reader.wait_for("stderr", "!").await;
    held.write(b"\xa9").await;
    held.write("🦀".repeat(20_000)).await;
    held.progress(json!([[1_u64 << 40, null, "x".repeat(9000)]])).await;
    held.release().await;
    let output = reader.finish().await;
    assert!(output.text("stdout") == format!("café{}", "🦀".repeat(20_000)));
    assert_eq!(output.bytes("stderr"), b"caf\xe9 \xff\0!");
    assert_eq!(proxy.connections(), 1);
}

async fn output_outlives_a_time_out_and_a_cancellation(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let agent = Setup::new(sdk, hub.url(), &web).start();
    let late = ask(&hub, json!({"name": "hold", "timeout_seconds": 1})).await;
    assert_says(&late["error"], &["timed out"]);

    let cancelled = send(&hub, "hold").await;
    agent.held(&cancelled).await;
    hub.request("POST", &format!("P/commands/{cancelled}/cancel")).await.ok();
    hub.wait_command(&cancelled, "cancelled").await;
    for id in [text(&late["id"]), cancelled] {
        assert_eq!(Reader::new(&hub, &id).finish().await.text("stderr"), "cleaned up");
    }
}

async fn flood_on_a_link_that_acknowledges_nothing_holds_up_no_result_and_has_its_gap_marked(
    sdk: Sdk,
) {
    let (hub, web) = fleet().await;
    let proxy = Proxy::to(hub.address()).await;
    let agent = Setup::new(sdk, &proxy.url(), &web).start();
    let id = send(&hub, "hold").await;
    let (held, all) = (agent.held(&id).await, lines(300_000));
    proxy.stall_replies();
    held.write_all(all.as_bytes().chunks(1000).map(|chunk| ("stdout", chunk))).await;
    held.release().await;
    hub.wait_command(&id, "succeeded").await;
    proxy.resume();
    agent.shut_down().await;
    Reader::new(&hub, &id).finish().await.assert_has_both_ends_of(&all);
}
