//! Events and commands of a span of time.

use lanyard_tests::{json, text};

use super::{connected, field, in_seconds};

/// Rows are backdated by hours, and one a little out of order, as by another node's clock.
#[tokio::test]
async fn since_includes_its_time_and_until_leaves_it_out() {
    let (hub, _, mut agent) = connected().await;
    hub.mint("offline").await;
    for number in 1..=9 {
        agent.emit("tick", &json!(number)).await;
        hub.send_command("offline", json!({"name": "tick", "args": number})).await;
    }
    for (table, time) in [("events", "received_at"), ("commands", "created_at")] {
        let backdate = format!(
            "UPDATE {table} SET {time} = {time} - (9 - key) * 3600000;
             UPDATE {table} SET {time} = (SELECT {time} + 30000 FROM {table} WHERE key = 6) WHERE key = 5"
        );
        hub.database().execute(&backdate).await;
    }

    for (list, time, value) in
        [("P/events", "received_at", "data"), ("P/commands", "created_at", "args")]
    {
        let all = hub.all(list).await;
        let at = |number: u64| text(&all.iter().find(|it| it[value] == number).unwrap()[time]);
        let (future, past) = (in_seconds(3600), in_seconds(-86_400));
        for (query, expected) in [
            (format!("since={}", at(7)), vec![7, 8, 9]),
            (format!("since={}", at(5)), vec![5, 7, 8, 9]),
            (format!("until={}", at(3)), vec![1, 2]),
            (format!("since={}&until={}", at(4), at(5)), vec![4, 6]),
            (format!("since={past}&until={future}"), (1..=9).collect()),
            (format!("since={future}"), vec![]),
            (format!("until={past}"), vec![]),
        ] {
            let found = field(&hub.all(&format!("{list}?{query}")).await, value);
            let mut found = Vec::from_iter(found.iter().filter_map(|it| it.as_u64()));
            found.sort_unstable();
            assert_eq!(found, expected, "{list}?{query}");
        }
        hub.get(list).query("since", "yesterday").await.problem(400, "invalid_body");
    }
    let last_two = hub.get("P/events?tail=2").query("until", &in_seconds(-5400)).await.items();
    assert_eq!(field(&last_two, "data"), [6, 7]);
}
