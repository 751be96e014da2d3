//! A filter does what it seems to, or the answer says that it did not.

use lanyard_tests::{Hub, eventually, json, text};

const IGNORED: &str = "lanyard-ignored-parameters";

#[tokio::test]
async fn a_header_names_the_parameters_that_had_no_effect() {
    let hub = Hub::start().await;
    hub.mint("web-1").await;
    let misspelt = hub.get("P/agents?lable=x&limit=5&status=active").await;
    assert_eq!((misspelt.items().len(), misspelt.header(IGNORED)), (1, Some("lable")));
    for (path, ignored) in [
        ("P/agents?search=web&limit=5", None),
        ("P/events?tail=1&wait=0&limit=1", None),
        ("P/agents?selector=", Some("selector")),
        ("P/fleet?selector=role&a%0D%0Ab", Some("a%0D%0Ab, selector")),
        ("P/agents/nobody?x=1", None),
    ] {
        assert_eq!(hub.get(path).await.header(IGNORED), ignored, "{path}");
    }
    let many = String::from_iter((0..100).map(|n| format!("{n}{}&", "x".repeat(200))));
    assert!(hub.get(&format!("P/agents?{many}")).await.header(IGNORED).unwrap().len() < 1000);
}

#[tokio::test]
async fn event_names_take_the_patterns_that_webhooks_take() {
    let hub = Hub::start().await;
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    let mut stream = hub.get("P/events/stream?name=job.*&agent=web-1").stream().await;
    for name in ["job", "jobs.done", "job.started", "job/", "job.é", "Job.x"] {
        agent.emit(name, &json!(1)).await;
    }
    let wanted = ["job.started", "job.é"];
    for name in wanted {
        assert_eq!(stream.next().await.unwrap().data["name"], name);
    }
    let names = async |query: &str| {
        let events = hub.get(&format!("P/events?{query}")).await.items();
        Vec::from_iter(events.iter().map(|event| text(&event["name"])))
    };
    assert_eq!(names("name=job.*").await, wanted);
    assert_eq!(names("name=job.*&tail=1").await, wanted[1..]);
    assert_eq!(names("name=*").await.len(), 6);
    assert_eq!(hub.cli(&["events", "--name", "job.*"]).await.ok().lines().count(), 2);
    hub.get("P/events?name=").await.problem(400, "invalid_body");
    hub.get("P/audit?action=*.revoked").await.problem(400, "invalid_body");

    // A long log is searched by another index.
    hub.database().execute("UPDATE event_log SET last_event = 200000").await;
    agent.emit("job.late", &json!(1)).await;
    assert_eq!(names("name=job.*").await, ["job.started", "job.é", "job.late"]);
    assert_eq!(names("name=job.*&tail=2").await, ["job.é", "job.late"]);
}

#[tokio::test]
async fn a_search_takes_a_pattern_or_a_tokens_prefix() {
    let hub = Hub::start().await;
    let (web, _) = (hub.mint("web-1").await, hub.mint("old-web-1").await);
    for search in ["WEB-*", &web.token[..20], &web.token[..30]] {
        let found = hub.get("P/agents").query("search", search).await.items();
        assert_eq!(Vec::from_iter(found.iter().map(|agent| text(&agent["id"]))), [&*web.id]);
    }
}

#[tokio::test]
async fn a_reader_that_retention_has_overtaken_is_told() {
    let mut hub = Hub::start().await;
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    agent.emit_all("tick", &[json!(1), json!(2), json!(3)]).await;
    let [first, _, last] = hub.events().await.try_into().unwrap();
    let (first, last) = (text(&first["cursor"]), text(&last["cursor"]));
    let deleted = async |hub: &Hub, after: &str| {
        let page = hub.get("P/events?name=other").query("after", after).await;
        page.header("lanyard-deleted-through").map(str::to_owned)
    };
    assert_eq!(deleted(&hub, &first).await, None);

    drop(agent);
    hub.set_args(&["--event-max-bytes", "1"]);
    hub.restart().await;
    eventually("the events to go", async || hub.events().await.is_empty()).await;
    assert_eq!(deleted(&hub, &first).await.as_ref(), Some(&last));
    assert_eq!(deleted(&hub, &last).await, None);
    assert!(hub.cli(&["events", "--after", &first]).await.expect(0).stderr.contains("retention"));
}
