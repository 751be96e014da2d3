//! Command handlers: each runs at most once, and its result is true.

use std::time::Duration;

use futures_util::future::join_all;
use lanyard_tests::{PATIENCE, Proxy, Sdk, Value, eventually, json};

use super::{driver::Setup, native_preview};
use crate::sdk::{ask, assert_says, catalog::catalog, fleet, send};

scenarios! {
    catalogue_has_every_command_with_its_description_and_schema,
    arguments_and_results_go_through_whole,
    failure_of_any_kind_ends_that_command_alone,
    handlers_run_together_up_to_the_bound,
    time_out_and_cancellation_stop_the_handler_before_they_are_reported,
    handler_that_does_not_stop_is_not_called_cancelled,
    commands_stay_queued_while_a_handler_that_timed_out_keeps_the_slot,
    time_out_counts_from_the_start,
    command_runs_once_however_often_its_connection_or_its_hub_dies,
    handlers_events_are_stored_by_the_time_of_its_result,
    shutdown_lets_handlers_finish_within_its_grace_and_fails_the_rest,
    restarts_with_a_backlog_fail_nothing_and_run_each_command_once,
    command_with_retries_that_a_shutdown_cuts_short_goes_to_the_next_process,
    revocation_stops_the_handlers_that_run,
}

async fn catalogue_has_every_command_with_its_description_and_schema(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let _agent = Setup::new(sdk, hub.url(), &web).start();
    let entries = catalog(&hub, "web-1").await;
    let names = "add announce crash echo fail hold huge native stubborn".split(' ');
    assert_eq!(
        Value::from_iter(entries.iter().map(|it| it["name"].clone())),
        Value::from_iter(names)
    );
    let (add, schema) = (&entries[0], &entries[0]["input_schema"]);
    assert_eq!(
        (&add["description"], &add["read_only"]),
        (&json!("Adds two numbers."), &json!(true))
    );
    assert_eq!((&schema["type"], &schema["required"]), (&json!("object"), &json!(["a", "b"])));
    assert_eq!(schema["properties"]["a"]["type"], "integer");
}

async fn arguments_and_results_go_through_whole(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let _agent = Setup::new(sdk, hub.url(), &web).start();
    let value =
        json!({"wide": [u64::MAX, i64::MIN, 1_u64 << 40, (1_u64 << 53) + 1], "é": [0.1, null]});
    assert_eq!(ask(&hub, json!({"name": "echo", "args": {"value": value}})).await["result"], value);
    assert_eq!(ask(&hub, json!({"name": "native"})).await["result_preview"], native_preview());
}

async fn failure_of_any_kind_ends_that_command_alone(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let _agent = Setup::new(sdk, hub.url(), &web).option("slots", 1).start();
    let cases = [
        ("add", json!({"a": 1}), &["invalid arguments", "`b`"][..], Value::Null),
        ("add", json!({"a": 1, "b": "2"}), &["invalid arguments"], Value::Null),
        ("crash", Value::Null, &["a bug"], Value::Null),
        ("huge", Value::Null, &["succeeded, but its result takes"], Value::Null),
        ("fail", json!({}), &["half done"], json!([1])),
        ("other", Value::Null, &["this agent has add, announce"], Value::Null),
    ];
    for (name, args, error, result) in cases {
        let command = ask(&hub, json!({"name": name, "args": args})).await;
        assert_eq!((&command["state"], &command["result"]), (&json!("failed"), &result));
        assert_says(&command["error"], error);
    }
    assert_eq!(ask(&hub, json!({"name": "add", "args": {"a": 6, "b": 3}})).await["result"], 9);
}

async fn handlers_run_together_up_to_the_bound(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let agent = Setup::new(sdk, hub.url(), &web).option("slots", 3).start();
    let mut ids = Vec::new();
    for name in ["hold", "stubborn", "hold", "stubborn", "hold"] {
        ids.push(send(&hub, name).await);
    }
    eventually("three handlers", async || agent.commands("began").len() == 3).await;
    let last = ask(&hub, json!({"name": "hold", "ttl_seconds": 1})).await;
    assert_eq!((&last["state"], agent.commands("began").len()), (&json!("expired"), 3));
    for id in ids {
        agent.held(&id).await.release().await;
        hub.wait_command(&id, "succeeded").await;
    }
}

async fn time_out_and_cancellation_stop_the_handler_before_they_are_reported(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let agent = Setup::new(sdk, hub.url(), &web).start();
    let slow = ask(&hub, json!({"name": "hold", "timeout_seconds": 1})).await;
    assert_eq!((&slow["state"], &slow["error"]), (&json!("failed"), &json!("timed out after 1s")));
    assert_eq!(agent.commands("ended").len(), 1);

    let id = send(&hub, "hold").await;
    agent.held(&id).await;
    hub.request("POST", &format!("P/commands/{id}/cancel")).await.ok();
    hub.wait_command(&id, "cancelled").await;
    assert_eq!(agent.commands("ended").len(), 2);
}

async fn handler_that_does_not_stop_is_not_called_cancelled(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let agent = Setup::new(sdk, hub.url(), &web).start();
    let id = send(&hub, "stubborn").await;
    let held = agent.held(&id).await;
    hub.request("POST", &format!("P/commands/{id}/cancel")).await.ok();
    ask(&hub, json!({"name": "behind-the-cancel"})).await;
    held.release().await;
    assert_eq!(hub.wait_command(&id, "succeeded").await["result"], "released");
}

async fn commands_stay_queued_while_a_handler_that_timed_out_keeps_the_slot(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let agent = Setup::new(sdk, hub.url(), &web).option("slots", 1).start();
    let stuck = hub.send_command("web-1", json!({"name": "stubborn", "timeout_seconds": 1})).await;
    assert_says(&hub.wait_command(&stuck, "failed").await["error"], &["may still finish"]);
    let next = send(&hub, "native").await;
    assert_eq!(ask(&hub, json!({"name": "native", "ttl_seconds": 1})).await["state"], "expired");
    agent.held(&stuck).await.release().await;
    assert_eq!(hub.wait_command(&next, "succeeded").await["attempts"], 1);
}

async fn time_out_counts_from_the_start(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let agent = Setup::new(sdk, hub.url(), &web).option("slots", 1).start();
    let first = send(&hub, "hold").await;
    let held = agent.held(&first).await;
    let waiting = hub.send_command("web-1", json!({"name": "native", "timeout_seconds": 1})).await;
    let outlasts_it = ask(&hub, json!({"name": "native", "ttl_seconds": 2})).await;
    assert_eq!(outlasts_it["state"], "expired");
    held.release().await;
    assert!(hub.wait_command(&waiting, "succeeded").await["started_at"].is_string());
}

async fn command_runs_once_however_often_its_connection_or_its_hub_dies(sdk: Sdk) {
    let (mut hub, web) = fleet().await;
    let proxy = Proxy::to(hub.address()).await;
    let agent = Setup::new(sdk, &proxy.url(), &web).start();
    let id = send(&hub, "hold").await;
    let held = agent.held(&id).await;

    proxy.cut();
    ask(&hub, json!({"name": "native"})).await;
    hub.kill();
    hub.restart().await;
    ask(&hub, json!({"name": "native"})).await;

    proxy.stall_requests();
    held.release().await;
    proxy.cut();
    proxy.resume();
    assert_eq!(hub.wait_command(&id, "succeeded").await["result"], "released");
    agent.shut_down().await;
    assert_eq!(agent.commands("began"), [id]);
}

async fn handlers_events_are_stored_by_the_time_of_its_result(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let _agent = Setup::new(sdk, hub.url(), &web).start();
    let command = ask(&hub, json!({"name": "announce"})).await;
    assert_eq!(hub.get("P/events?name=announced").await.items()[0]["data"], command["id"]);
}

async fn shutdown_lets_handlers_finish_within_its_grace_and_fails_the_rest(sdk: Sdk) {
    let (hub, web) = fleet().await;
    for (grace, state) in [(PATIENCE, "succeeded"), (Duration::ZERO, "failed")] {
        let agent = Setup::new(sdk, hub.url(), &web).start();
        let id = send(&hub, "hold").await;
        let held = agent.held(&id).await;
        let shutdown = agent.begin_shutdown(grace);
        if !grace.is_zero() {
            held.release().await;
        }
        let _ = agent.answer(shutdown).await;
        assert_eq!(agent.commands("ended"), [&*id]);
        hub.wait_command(&id, state).await;
    }
}

async fn restarts_with_a_backlog_fail_nothing_and_run_each_command_once(sdk: Sdk) {
    const COMMANDS: usize = 300;
    let (hub, web) = fleet().await;
    join_all((0..COMMANDS).map(|_| send(&hub, "announce"))).await;
    while hub.events().await.len() < COMMANDS {
        let agent = Setup::new(sdk, hub.url(), &web).option("slots", 4).start();
        eventually("a handler", async || agent.stats().await[1] > 0).await;
        agent.shut_down().await;
    }
    let commands = hub.all("P/commands").await;
    assert!(commands.iter().all(|it| it["state"] == "succeeded" && it["attempts"] == 1));
    assert_eq!((hub.events().await.len(), commands.len()), (COMMANDS, COMMANDS));
}

async fn command_with_retries_that_a_shutdown_cuts_short_goes_to_the_next_process(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let id = hub.send_command("web-1", json!({"name": "hold", "retry": true})).await;
    let first = Setup::new(sdk, hub.url(), &web).start();
    first.held(&id).await;
    let _ = first.answer(first.begin_shutdown(Duration::ZERO)).await;

    let second = Setup::new(sdk, hub.url(), &web).start();
    second.held(&id).await.release().await;
    assert_eq!(hub.wait_command(&id, "succeeded").await["attempts"], 2);
}

async fn revocation_stops_the_handlers_that_run(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let agent = Setup::new(sdk, hub.url(), &web).start();
    let id = send(&hub, "hold").await;
    agent.held(&id).await;
    hub.revoke("web-1").await;
    agent.state("stopped").await;
    assert_eq!(agent.commands("ended"), [id]);
}
