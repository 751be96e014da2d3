//! Nothing that cannot be undone follows from a wall clock that is wrong for a while.

use lanyard_tests::{Clock, Hub, Minted, eventually, json};

use super::{in_seconds, refusal};

const DAY: i64 = 86_400;

/// A hub with an event, and a command for an agent that expires within the day.
async fn with_things_to_lose(clock: &Clock) -> (Hub, Minted, String) {
    let hub = Hub::builder().clock(clock).start().await;
    let web = hub.mint_with(json!({"name": "web-1", "expires_at": in_seconds(DAY)})).await;
    hub.connect(&web).await.emit("n", &json!(1)).await;
    hub.wait_offline("web-1").await;
    hub.mint("idle").await;
    let queued = hub.send_command("web-1", json!({"name": "later"})).await;
    (hub, web, queued)
}

/// Each round of housekeeping ends overdue commands and then prunes.
async fn let_housekeeping_run(hub: &Hub) {
    for _ in 0..2 {
        let id = hub.send_command("idle", json!({"name": "brief", "ttl_seconds": 1})).await;
        hub.wait_command(&id, "expired").await;
    }
}

#[tokio::test]
async fn jump_is_warned_of_and_changes_nothing() {
    for (days, way) in [(8, "ahead"), (-8, "back")] {
        let clock = Clock::new();
        let (hub, web, queued) = with_things_to_lose(&clock).await;
        clock.shift(days * DAY);
        hub.process().line_with(&format!("the wall clock has jumped {way} by 8 days")).await;
        let_housekeeping_run(&hub).await;

        let mut agent = hub.connect(&web).await;
        assert_eq!(agent.expect_command().await, queued);
        agent.emit("n", &json!(2)).await;
        let events = hub.events().await;
        assert_eq!(events.len(), 2);
        let stamp = events[1]["received_at"].as_str().unwrap();
        assert!((in_seconds(-600).as_str()..in_seconds(600).as_str()).contains(&stamp), "{stamp}");
        clock.reset();
        hub.process().line_with("its jump had no effect").await;
    }
}

#[tokio::test]
async fn start_on_a_clock_that_is_ahead_deletes_and_ends_nothing() {
    let clock = Clock::new();
    let (mut hub, web, queued) = with_things_to_lose(&clock).await;
    let_housekeeping_run(&hub).await;
    hub.stop().await;
    clock.shift(8 * DAY);
    hub.restart().await;
    hub.process().line_with("last used 8 days ago").await;
    let_housekeeping_run(&hub).await;
    refusal(hub.url(), &web.token).await.problem(503, "unavailable");

    clock.reset();
    hub.process().line_with("was set back").await;
    assert_eq!(hub.connect(&web).await.expect_command().await, queued);
    assert_eq!(hub.event_data().await, [1]);
}

#[tokio::test]
async fn event_that_was_stamped_ahead_does_not_keep_later_ones_from_being_pruned() {
    let mut hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let mut agent = hub.connect(&web).await;
    agent.emit("misdated", &json!(1)).await;
    agent.emit("old", &json!(2)).await;
    agent.emit("recent", &json!(3)).await;
    hub.stop().await;
    for (name, days) in [("misdated", 8), ("old", -8)] {
        let moved = format!("SET received_at = received_at + {}", days * DAY * 1000);
        hub.database().execute(&format!("UPDATE events {moved} WHERE name = '{name}'")).await;
    }
    hub.restart().await;
    eventually("both to go", async || hub.event_data().await == [3]).await;
}
