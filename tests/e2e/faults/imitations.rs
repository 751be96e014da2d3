//! What the preloaded library imitates has to take effect, or the fault test would pass for nothing.

use std::{collections::BTreeSet, fs};

use jiff::Timestamp;
use lanyard_tests::{Clock, Disk, Hub, Program, temp_dir};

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

/// Runs `script` on a disk that has the file `old`, cuts the power, and gives the files that are left.
async fn after_power_cut(script: &str, luck: f64, seed: u64) -> Vec<(String, String)> {
    let dir = temp_dir();
    fs::write(dir.path().join("old"), "durable").unwrap();
    let disk = Disk::at(dir.path());
    // The shell's own redirections go around the C library's `write`.
    let script =
        format!("put() {{ printf %s \"$1\" | dd status=none \"$2\" $3; }}; set -e; {script}");
    Program::tool("sh").args(["-c", &script]).current_dir(dir.path()).envs(disk.env()).await.ok();
    disk.cut_power(luck, seed);
    let names = dir.path().read_dir().unwrap().map(|it| it.unwrap().file_name().into_string());
    let read = |name: String| {
        let contents = fs::read_to_string(dir.path().join(&name)).unwrap_or_default();
        (name, contents)
    };
    names.map(|name| read(name.unwrap())).collect::<BTreeSet<_>>().into_iter().collect()
}

#[tokio::test]
async fn power_cut_keeps_contents_and_names_only_as_of_their_syncs() {
    let cases: [(&str, &[(&str, &str)]); 9] = [
        ("put XY of=old conv=notrunc", &[("old", "durable")]),
        ("put XY of=old", &[("old", "durable")]),
        ("put XY of=old; sync -d old; put longer of=old conv=notrunc", &[("old", "XY")]),
        ("put XY of=new; sync new", &[("old", "durable")]),
        ("put XY of=new; sync .", &[("new", ""), ("old", "durable")]),
        ("put XY of=new; sync new; mv new old", &[("old", "durable")]),
        ("put XY of=new; sync new; mv new old; sync .", &[("old", "XY")]),
        ("rm old; mkdir below; put XY of=below/new; sync below/new below", &[("old", "durable")]),
        ("rm old; sync .", &[]),
    ];
    for (script, expected) in cases {
        let left = after_power_cut(script, 0.0, 1).await;
        let left: Vec<_> = left.iter().map(|(name, contents)| (&**name, &**contents)).collect();
        assert_eq!(left, expected, "{script}");
    }
}

#[tokio::test]
async fn power_cut_may_tear_a_write_between_sectors() {
    let [a, b] = ["a", "b"].map(|letter| letter.repeat(512 * 64));
    let script = format!("put {a} of=old; sync old; put {b} of=old conv=notrunc");
    let (_, left) = after_power_cut(&script, 0.5, 1).await.remove(0);
    let sectors: BTreeSet<_> = left.as_bytes().chunks(512).collect();
    assert_eq!(sectors, [&a, &b].map(|text| &text.as_bytes()[..512]).into());
}
