//! What only the Rust API has of handlers. The conformance suite has the rest.

use std::{io::Write, sync::Arc};

use lanyard_agent::{Context, blocking};
use lanyard_tests::{json, text};

use super::{ask, assert_says, builder, fleet, reader::Reader};

#[tokio::test]
async fn any_error_and_a_panic_on_a_thread_fail_that_command_alone() {
    let (hub, web) = fleet().await;
    let builder = builder(hub.url(), &web)
        .on_command("parse", |text: String| async move { Ok(text.parse::<u8>()?) })
        .on_command_blocking("thread", |(): ()| -> Result<(), _> { panic!("on a thread") })
        .on_other_commands(|(): (), command: Context| async move { Ok(command.name().to_owned()) });
    let _agent = builder.max_concurrent_commands(1).connect().await.unwrap();
    assert_says(
        &ask(&hub, json!({"name": "parse", "args": "x"})).await["error"],
        &["invalid digit"],
    );
    assert_says(&ask(&hub, json!({"name": "thread"})).await["error"], &["panicked: on a thread"]);
    assert_eq!(ask(&hub, json!({"name": "deploy"})).await["result"], "deploy");
}

#[tokio::test]
async fn future_is_dropped_before_its_time_out_is_reported() {
    let (hub, web) = fleet().await;
    let witness = Arc::new(());
    let weak = Arc::downgrade(&witness);
    let builder = builder(hub.url(), &web).on_command("hang", move |(): ()| {
        let held = weak.upgrade();
        async move {
            std::future::pending::<()>().await;
            Ok(held.is_some())
        }
    });
    let _agent = builder.connect().await.unwrap();
    let slow = ask(&hub, json!({"name": "hang", "timeout_seconds": 1})).await;
    assert_eq!((&slow["error"], Arc::strong_count(&witness)), (&json!("timed out after 1s"), 1));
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
