//! Storing events once, and reading them by cursor, long poll and stream.

use futures_util::future::join_all;
use lanyard_protocol::{Event, Events, Message};
use lanyard_tests::{Frame, Hub, Value, eventually, json, pack, random, text, within};

use super::{connected, field, numbers};

async fn data(hub: &Hub, query: &str) -> Vec<Value> {
    field(&hub.get(&format!("P/events?{query}")).await.items(), "data")
}

#[tokio::test]
async fn acknowledged_event_is_readable_as_json() {
    let (hub, web, mut agent) = connected().await;
    let data = json!({"text": "é\"\n\u{0}", "list": [-1, 2.5, null, true], "big": u64::MAX});
    agent.emit("disk.full", &data).await;
    let event = &hub.events().await[0];
    assert_eq!((&event["agent_id"], &event["agent_name"]), (&json!(web.id), &json!("web-1")));
    assert_eq!((&event["name"], &event["data"]), (&json!("disk.full"), &data));
    assert_eq!(event["time"], "1970-01-01T00:00:01.000Z");
    assert!(event["received_at"].is_string() && event["cursor"].is_string());
}

#[tokio::test]
async fn data_that_json_cannot_hold_comes_as_base64() {
    let (hub, _, mut agent) = connected().await;
    let odd: [(&[u8], &str); 7] = [
        (b"\xc4\x01\x00", "xAEA"),
        (b"\x81\x01\x02", "gQEC"),
        (b"\xca\x7f\xc0\x00\x00", "yn/AAAA="),
        (b"\xa1\xff", "of8="),
        (b"\xdd\xff\xff\xff\xff", "3f////8="),
        (b"\x01\x02", "AQI="),
        (b"", ""),
    ];
    let mut events: Vec<_> = odd.iter().map(|(bytes, _)| ("odd", bytes.to_vec())).collect();
    events.push(("deep", [vec![0x91; 100_000], vec![0xc0]].concat()));
    let frame = agent.seal_events(1, &events);
    agent.socket.send(frame).await;
    agent.expect_ack(8).await;
    let stored = hub.events().await;
    assert_eq!(field(&stored[..7], "data_base64"), odd.map(|(_, base64)| base64));
    assert!(stored[7]["data_base64"].is_string());
    assert!(field(&stored, "data").iter().all(Value::is_null));
}

#[tokio::test]
async fn absurd_clock_does_not_keep_an_event_out() {
    let (hub, _, mut agent) = connected().await;
    let event = Event { name: "late", time_ms: u64::MAX, data: b"\x01" };
    agent.send(&Message::Events(Events::new(agent.stream, 1, vec![event]))).await;
    agent.expect_ack(1).await;
    assert_eq!(hub.event_data().await, [1]);
}

#[tokio::test]
async fn events_that_are_sent_again_are_stored_once() {
    let (hub, web, mut agent) = connected().await;
    agent.emit_all("n", &numbers(1..=5)).await;
    agent.next = 1;
    agent.emit_all("n", &numbers(1..=5)).await;
    agent = agent.reconnect(hub.url(), &web).await;
    agent.next = 3;
    agent.emit_all("n", &numbers(3..=8)).await;
    assert_eq!(hub.event_data().await, numbers(1..=8));
}

#[tokio::test]
async fn each_stream_of_each_agent_has_its_own_numbers_and_gaps_are_allowed() {
    let (hub, _, mut agent) = connected().await;
    let (first, second) = (agent.stream, random());
    let huge = u64::MAX - 5;
    for (stream, number, data) in [
        (first, 10, 1),
        (second, 1, 2),
        (first, 10, 0),
        (first, huge, 3),
        (second, 1, 0),
        (first, huge, 0),
        (second, 2, 4),
    ] {
        (agent.stream, agent.next) = (stream, number);
        agent.emit("n", &json!(data)).await;
    }
    let mut other = hub.connect(&hub.mint("web-2").await).await;
    other.stream = first;
    other.emit("n", &json!(5)).await;
    assert_eq!(hub.event_data().await, numbers(1..=5));
}

#[tokio::test]
async fn event_with_a_bad_name_is_refused_and_the_stream_goes_on() {
    let (hub, _, mut agent) = connected().await;
    let long = "x".repeat(256);
    let events = ["good", "", "a\nb", &long, "fine"].map(|name| (name, pack(&name.len())));
    let frame = agent.seal_events(1, &events);
    agent.socket.send(frame).await;
    let mut refused = Vec::new();
    while refused.len() < 3 {
        let Frame::Refused { first, last, code } = agent.receive().await else { panic!() };
        assert_eq!(code, "invalid_name");
        refused.extend(first..=last);
    }
    assert_eq!(refused, [2, 3, 4]);
    agent.expect_ack(5).await;
    assert_eq!(field(&hub.events().await, "name"), ["good", "fine"]);
}

#[tokio::test]
async fn cursor_resumes_anywhere_in_a_batch_under_any_filter() {
    let (hub, _, mut one) = connected().await;
    let mut two = hub.connect(&hub.mint("web-2").await).await;
    one.emit_all("a", &numbers(1..=4)).await;
    two.emit_all("a", &numbers(5..=6)).await;
    one.emit_all("b", &numbers(7..=9)).await;

    for (filter, expected) in [
        ("", vec![1, 2, 3, 4, 5, 6, 7, 8, 9]),
        ("agent=web-1", vec![1, 2, 3, 4, 7, 8, 9]),
        ("name=a", vec![1, 2, 3, 4, 5, 6]),
        ("agent=web-1&name=b", vec![7, 8, 9]),
        ("name=none", vec![]),
    ] {
        let mut page = hub.get(&format!("P/events?{filter}&limit=3")).await;
        let mut seen = Vec::new();
        while !page.items().is_empty() {
            assert!(page.items().len() <= 3);
            seen.extend(field(&page.items(), "data"));
            let next = text(&page.json["next"]);
            page = hub.get(&format!("P/events?{filter}&limit=3&after={next}")).await;
        }
        assert_eq!(seen, expected, "{filter}");
        assert!(page.json["next"].is_string());
    }
    let second = text(&hub.events().await[1]["cursor"]);
    assert_eq!(data(&hub, &format!("after={second}&tail=1")).await, numbers(3..=9));
    assert_eq!(data(&hub, "tail=2").await, [8, 9]);
    assert_eq!(data(&hub, "tail=3&name=a").await, [4, 5, 6]);
    assert_eq!(data(&hub, "tail=1000").await.len(), 9);
    assert_eq!(data(&hub, "tail=0").await.len(), 0);
}

#[tokio::test]
async fn filtered_reader_finds_rare_events_among_very_many() {
    let (hub, _, mut agent) = connected().await;
    let noise = vec![Value::Null; 20_000];
    for number in 1..=3 {
        agent.emit("rare", &json!(number)).await;
        for _ in 0..4 {
            agent.emit_all("noise", &noise).await;
        }
    }
    assert_eq!(field(&hub.all("P/events?name=rare").await, "data"), [1, 2, 3]);
    assert_eq!(data(&hub, "name=rare&tail=2").await[0], 2);
}

#[tokio::test]
async fn pages_of_large_events_are_short_and_complete() {
    let (hub, _, mut agent) = connected().await;
    for _ in 0..24 {
        agent.emit("big", &json!("x".repeat(900_000))).await;
    }
    assert!(hub.get("P/events?limit=1000").await.items().len() < 24);
    assert_eq!(hub.events().await.len(), 24);
}

#[tokio::test]
async fn long_poll_waits_for_a_matching_event_or_ends_empty() {
    let (hub, _, mut agent) = connected().await;
    let empty = hub.get("P/events?wait=1").await;
    assert!(empty.items().is_empty());
    let path = format!("P/events?name=wanted&wait=50&after={}", text(&empty.json["next"]));
    let poll = tokio::spawn(hub.get(&path).into_future());
    agent.emit("other", &json!(1)).await;
    agent.emit("other", &json!(2)).await;
    agent.emit("wanted", &json!(3)).await;
    assert_eq!(field(&poll.await.unwrap().items(), "data"), [3]);
}

#[tokio::test]
async fn stream_gives_history_then_news_and_resumes_after_a_restart() {
    let (mut hub, web, mut agent) = connected().await;
    agent.emit("n", &json!(1)).await;
    let mut all = hub.get("P/events/stream").stream().await;
    let mut news = hub.get("P/events/stream?tail=0").stream().await;
    agent.emit_all("n", &numbers(2..=3)).await;
    assert_eq!(all.next().await.unwrap().data["data"], 1);
    let second = all.next().await.unwrap();
    assert_eq!(news.next().await.unwrap().data, second.data);

    hub.restart().await;
    agent.reconnect(hub.url(), &web).await.emit("n", &json!(4)).await;
    let resumed = hub.get("P/events/stream?tail=0").header("last-event-id", &second.id.unwrap());
    let mut resumed = resumed.stream().await;
    assert_eq!(resumed.next().await.unwrap().data["data"], 3);
    assert_eq!(resumed.next().await.unwrap().data["data"], 4);
}

#[tokio::test]
async fn reader_that_follows_many_writers_skips_nothing() {
    let hub = Hub::start().await;
    let writers = join_all((0..16_u64).map(async |writer| {
        let mut agent = hub.connect(&hub.mint(&format!("w{writer}")).await).await;
        for number in 0..100 {
            agent.send_events("n", &[json!([writer, number])]).await;
            if number % 10 == 9 {
                agent.expect_ack(number + 1).await;
            }
        }
    }));
    let mut stream = hub.get("P/events/stream").stream().await;
    let reader = async {
        let mut due = [0; 16];
        for _ in 0..1600 {
            let data = stream.next().await.unwrap().data["data"].take();
            let (writer, number): (usize, u64) = serde_json::from_value(data).unwrap();
            assert_eq!(number, due[writer]);
            due[writer] += 1;
        }
    };
    tokio::join!(writers, reader);
}

#[tokio::test]
async fn old_events_are_pruned_and_neither_cursors_nor_marks_go_with_them() {
    let mut hub = Hub::with(&["--event-retention", "1s"]).await;
    let web = hub.mint("web-1").await;
    let mut agent = hub.connect(&web).await;
    let start = text(&hub.get("P/events").await.ok()["next"]);
    agent.emit_all("n", &numbers(1..=3)).await;
    let end = text(&hub.get("P/events?tail=0").await.ok()["next"]);
    eventually("pruning", async || hub.events().await.is_empty()).await;

    hub.set_args(&[]);
    hub.restart().await;
    agent = agent.reconnect(hub.url(), &web).await;
    agent.next = 3;
    agent.emit_all("n", &numbers(3..=4)).await;
    for cursor in [start, end] {
        assert_eq!(data(&hub, &format!("after={cursor}")).await, [4]);
    }
}

#[tokio::test]
async fn oldest_events_are_pruned_down_to_the_size_limit() {
    let hub = Hub::with(&["--event-max-bytes", "1MiB"]).await;
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    for number in 1..=30 {
        agent.emit("big", &json!([number, "x".repeat(100_000)])).await;
    }
    eventually("pruning", async || hub.events().await.len() <= 10).await;
    let kept: Vec<_> = hub.event_data().await.iter().map(|data| data[0].clone()).collect();
    assert!(kept.len() >= 5, "only {} are left", kept.len());
    assert_eq!(kept, numbers(31 - kept.len() as u64..=30));
}

#[tokio::test]
async fn each_filtered_reader_is_woken_by_its_own_event() {
    let (hub, _, mut web) = connected().await;
    let mut db = hub.connect(&hub.mint("db").await).await;
    let mut streams = Vec::new();
    for filter in ["agent=db", "name=down", "agent=db&name=down"] {
        streams.push(hub.get(&format!("P/events/stream?{filter}")).stream().await);
    }
    let waiting = tokio::spawn(hub.get("P/events?agent=db&name=down&wait=300").into_future());
    web.emit("up", &json!(1)).await;
    web.emit("down", &json!(2)).await;
    db.emit("up", &json!(3)).await;
    db.emit("down", &json!(4)).await;

    assert_eq!(field(&within("the long poll", waiting).await.unwrap().items(), "data"), [4]);
    for (stream, expected) in streams.iter_mut().zip([&[3, 4][..], &[2, 4], &[4]]) {
        for data in expected {
            assert_eq!(stream.next().await.unwrap().data["data"], *data);
        }
    }
}

#[tokio::test]
async fn streams_that_alternate_within_one_commit_each_keep_their_mark() {
    let (hub, _, mut agent) = connected().await;
    let streams = [random(), random(), random()];
    // The second pass repeats the first, and goes one event further.
    for count in [1, 2] {
        for (index, stream) in streams.iter().cycle().take(6).enumerate() {
            (agent.stream, agent.next) = (*stream, 1);
            agent.send_events("n", &numbers((0..count).map(|n| 10 * n + index as u64 % 3))).await;
        }
        for _ in 0..6 {
            assert!(
                matches!(agent.receive().await, Frame::Ack { through, .. } if through == count)
            );
        }
    }
    assert_eq!(hub.event_data().await, [0, 1, 2, 10, 11, 12]);
}
