//! Command handlers: each runs at most once, and its result is true.

use std::{sync::Arc, time::Duration};

use futures_util::future::join_all;
use lanyard_agent::{Builder, CommandError, Context};
use lanyard_tests::{PATIENCE, Proxy, Value, eventually, json, within};
use serde::Deserialize;
use tokio::sync::{Semaphore, watch};

use super::{ask, assert_says, builder, deliver, fleet, send};

/// Stands behind the command `hold`, which runs until it is released.
struct Gate {
    started: watch::Sender<usize>,
    ended: watch::Sender<usize>,
    permits: Semaphore,
}

impl Gate {
    fn on(builder: Builder) -> (Builder, Arc<Self>) {
        struct Ending(Arc<Gate>);
        impl Drop for Ending {
            fn drop(&mut self) {
                self.0.ended.send_modify(|count| *count += 1);
            }
        }
        let [started, ended] = [0, 0].map(watch::Sender::new);
        let gate = Arc::new(Self { started, ended, permits: Semaphore::new(0) });
        let shared = gate.clone();
        let builder = builder.on_command("hold", move |(): ()| {
            let ending = Ending(shared.clone());
            async move {
                ending.0.started.send_modify(|count| *count += 1);
                ending.0.permits.acquire().await?.forget();
                Ok("released")
            }
        });
        (builder.on_command("ping", |(): ()| async { Ok("pong") }), gate)
    }

    async fn wait_started(&self, count: usize) {
        let mut started = self.started.subscribe();
        within("the handler", started.wait_for(|started| *started >= count)).await.unwrap();
    }

    /// How many have started, and how many ended.
    fn counts(&self) -> (usize, usize) {
        (*self.started.borrow(), *self.ended.borrow())
    }
}

#[tokio::test]
async fn failure_of_any_kind_ends_that_command_alone() {
    #[derive(Deserialize)]
    struct Divide {
        a: i32,
        b: i32,
    }
    let (hub, web) = fleet().await;
    let _agent = builder(hub.url(), &web)
        .on_command("divide", |args: Divide| async move { Ok(args.a / args.b) })
        .on_command("parse", |text: String| async move { Ok(text.parse::<u8>()?) })
        .on_command("huge", |(): ()| async { Ok("x".repeat(2 << 20)) })
        .on_command("partial", |(): ()| async {
            Err::<(), _>(CommandError::new("half done").with_data(&[1]))
        })
        .on_command_blocking("thread", |(): ()| -> Result<(), _> { panic!("on a thread") })
        .max_concurrent_commands(1)
        .connect()
        .await
        .unwrap();
    let cases = [
        ("divide", json!({"a": 1, "b": 0}), "panicked: attempt to divide by zero", Value::Null),
        ("divide", json!({"a": 1}), "invalid arguments: missing field `b`", Value::Null),
        ("parse", json!("x"), "invalid digit", Value::Null),
        ("huge", Value::Null, "succeeded, but its result takes", Value::Null),
        ("partial", Value::Null, "half done", json!([1])),
        ("thread", Value::Null, "panicked: on a thread", Value::Null),
        ("other", Value::Null, "this agent has divide, huge", Value::Null),
    ];
    for (name, args, error, result) in cases {
        let command = ask(&hub, json!({"name": name, "args": args})).await;
        assert_eq!((&command["state"], &command["result"]), (&json!("failed"), &result));
        assert_says(&command["error"], &[error]);
    }
    assert_eq!(ask(&hub, json!({"name": "divide", "args": {"a": 6, "b": 3}})).await["result"], 2);
}

#[tokio::test]
async fn handlers_run_together_up_to_the_bound() {
    let (hub, web) = fleet().await;
    let (builder, gate) = Gate::on(builder(hub.url(), &web).max_concurrent_commands(3));
    let _agent = builder.connect().await.unwrap();
    let mut ids = Vec::new();
    for _ in 0..5 {
        ids.push(send(&hub, "hold").await);
    }
    gate.wait_started(3).await;
    let last = ask(&hub, json!({"name": "hold", "ttl_seconds": 1})).await;
    assert_eq!((&last["state"], gate.counts()), (&json!("expired"), (3, 0)));

    gate.permits.add_permits(5);
    for id in ids {
        hub.wait_command(&id, "succeeded").await;
    }
    assert_eq!(gate.counts(), (5, 5));
}

#[tokio::test]
async fn time_out_and_cancellation_stop_the_handler_before_they_are_reported() {
    let (hub, web) = fleet().await;
    let (builder, gate) = Gate::on(builder(hub.url(), &web));
    let _agent = builder.connect().await.unwrap();
    let slow = ask(&hub, json!({"name": "hold", "timeout_seconds": 1})).await;
    assert_eq!((&slow["state"], &slow["error"]), (&json!("failed"), &json!("timed out after 1s")));
    assert_eq!(gate.counts(), (1, 1));

    let id = send(&hub, "hold").await;
    gate.wait_started(2).await;
    hub.request("POST", &format!("P/commands/{id}/cancel")).await.ok();
    hub.wait_command(&id, "cancelled").await;
    assert_eq!(gate.counts(), (2, 2));
}

#[tokio::test]
async fn thread_that_cannot_be_stopped_is_not_called_cancelled() {
    let (hub, web) = fleet().await;
    let (release, released) = std::sync::mpsc::channel::<()>();
    let released = Arc::new(std::sync::Mutex::new(released));
    let held = released.clone();
    let builder = builder(hub.url(), &web)
        .on_command_blocking("hold", move |(): ()| Ok(held.lock().unwrap().recv().is_ok()));
    let agent = builder.connect().await.unwrap();
    let id = send(&hub, "hold").await;
    eventually("the thread", async || released.try_lock().is_err()).await;
    hub.request("POST", &format!("P/commands/{id}/cancel")).await.ok();
    ask(&hub, json!({"name": "behind-the-cancel"})).await;
    deliver(&agent, 1).await;
    release.send(()).unwrap();
    assert_eq!(hub.wait_command(&id, "succeeded").await["result"], true);
}

#[tokio::test]
async fn command_runs_once_however_often_its_connection_or_its_hub_dies() {
    let (mut hub, web) = fleet().await;
    let proxy = Proxy::to(hub.address()).await;
    let (builder, gate) = Gate::on(builder(&proxy.url(), &web));
    let agent = builder.connect().await.unwrap();
    let id = send(&hub, "hold").await;
    gate.wait_started(1).await;

    proxy.cut();
    ask(&hub, json!({"name": "ping"})).await;
    hub.kill();
    hub.restart().await;
    ask(&hub, json!({"name": "ping"})).await;

    proxy.stall_requests();
    gate.permits.add_permits(9);
    eventually("the handler's end", async || gate.counts().1 == 1).await;
    proxy.cut();
    proxy.resume();
    assert_eq!(hub.wait_command(&id, "succeeded").await["result"], "released");
    agent.shutdown(PATIENCE).await.unwrap();
    assert_eq!(gate.counts(), (1, 1));
}

#[tokio::test]
async fn handlers_events_are_stored_by_the_time_of_its_result() {
    let (hub, web) = fleet().await;
    let builder =
        builder(hub.url(), &web).on_other_commands(|(): (), command: Context| async move {
            command.agent().emit(command.name(), command.id()).await?;
            Ok(())
        });
    let _agent = builder.connect().await.unwrap();
    let command = ask(&hub, json!({"name": "deploy"})).await;
    assert_eq!(hub.get("P/events?name=deploy").await.items()[0]["data"], command["id"]);
}

#[tokio::test]
async fn shutdown_lets_handlers_finish_within_its_grace_and_fails_the_rest() {
    let (hub, web) = fleet().await;
    for (grace, permits, state) in [(PATIENCE, 1, "succeeded"), (Duration::ZERO, 0, "failed")] {
        let (builder, gate) = Gate::on(builder(hub.url(), &web));
        let agent = builder.connect().await.unwrap();
        let id = send(&hub, "hold").await;
        gate.wait_started(1).await;
        let _ = tokio::join!(agent.shutdown(grace), async { gate.permits.add_permits(permits) });
        assert_eq!(gate.counts(), (1, 1));
        hub.wait_command(&id, state).await;
    }
}

#[tokio::test]
async fn time_out_counts_from_the_start() {
    let (hub, web) = fleet().await;
    let (builder, gate) = Gate::on(builder(hub.url(), &web).max_concurrent_commands(1));
    let _agent = builder.connect().await.unwrap();
    send(&hub, "hold").await;
    let waiting = hub.send_command("web-1", json!({"name": "ping", "timeout_seconds": 1})).await;
    let outlasts_it = ask(&hub, json!({"name": "ping", "ttl_seconds": 2})).await;
    assert_eq!(outlasts_it["state"], "expired");
    gate.permits.add_permits(1);
    assert!(hub.wait_command(&waiting, "succeeded").await["started_at"].is_string());
}

#[tokio::test]
async fn restarts_with_a_backlog_fail_nothing_and_run_each_command_once() {
    const COMMANDS: usize = 300;
    let (hub, web) = fleet().await;
    join_all((0..COMMANDS).map(|_| send(&hub, "hold"))).await;
    let mut runs = 0;
    while runs < COMMANDS {
        let (builder, gate) = Gate::on(builder(hub.url(), &web));
        let agent = builder.connect().await.unwrap();
        gate.permits.add_permits(COMMANDS);
        gate.wait_started((COMMANDS - runs).min(40)).await;
        agent.shutdown(PATIENCE).await.unwrap();
        runs += gate.counts().1;
    }
    let commands = hub.all("P/commands").await;
    assert!(commands.iter().all(|it| it["state"] == "succeeded" && it["attempts"] == 1));
    assert_eq!((runs, commands.len()), (COMMANDS, COMMANDS));
}

#[tokio::test]
async fn command_with_retries_that_a_shutdown_cuts_short_goes_to_the_next_process() {
    let (hub, web) = fleet().await;
    let id = hub.send_command("web-1", json!({"name": "hold", "retry": true})).await;
    let (first, gate) = Gate::on(builder(hub.url(), &web));
    let agent = first.connect().await.unwrap();
    gate.wait_started(1).await;
    let _ = agent.shutdown(Duration::ZERO).await;

    let (second, gate) = Gate::on(builder(hub.url(), &web));
    gate.permits.add_permits(1);
    let _agent = second.connect().await.unwrap();
    assert_eq!(hub.wait_command(&id, "succeeded").await["attempts"], 2);
}

#[tokio::test]
async fn commands_stay_queued_while_a_thread_that_timed_out_keeps_the_slot() {
    let (hub, web) = fleet().await;
    let (release, released) = std::sync::mpsc::channel::<()>();
    let released = std::sync::Mutex::new(released);
    let (builder, _) = Gate::on(builder(hub.url(), &web).max_concurrent_commands(1));
    let builder = builder
        .on_command_blocking("stuck", move |(): ()| Ok(released.lock().unwrap().recv().is_ok()));
    let _agent = builder.connect().await.unwrap();
    assert_eq!(ask(&hub, json!({"name": "stuck", "timeout_seconds": 1})).await["state"], "failed");
    let next = send(&hub, "ping").await;
    assert_eq!(ask(&hub, json!({"name": "ping", "ttl_seconds": 1})).await["state"], "expired");
    release.send(()).unwrap();
    assert_eq!(hub.wait_command(&next, "succeeded").await["attempts"], 1);
}
