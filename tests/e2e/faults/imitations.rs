//! What the preloaded library imitates has to take effect, or the fault test would pass for nothing.

use jiff::Timestamp;
use lanyard_tests::{Clock, Hub};

const DAY: i64 = 86_400;

#[tokio::test]
async fn clock_jumps_for_the_hub_that_reads_it() {
    let clock = Clock::new();
    let hub = Hub::builder().clock(&clock).start().await;
    // The HTTP server dates its answers by the wall clock, whatever the hub makes of a jump.
    let days_ahead = async || {
        let date = hub.get("/healthz").await.header("date").expect("a date").to_owned();
        let date = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(date).unwrap();
        (date.as_second() - Timestamp::now().as_second() + DAY / 2).div_euclid(DAY)
    };
    assert_eq!(days_ahead().await, 0);
    clock.shift(8 * DAY);
    assert_eq!(days_ahead().await, 8);
}
