//! The commands that every driver answers.

use std::{
    collections::HashMap,
    io::Write,
    sync::{Arc, Mutex},
    time::Duration,
};

use lanyard_agent::{Builder, CommandError, Context, Description};
use serde::{Deserialize, Serialize};
use serde_bytes::Bytes;
use serde_json::{Value, json};
use tokio::sync::oneshot;

/// Dropping it releases a command.
type Release = oneshot::Sender<()>;

/// The commands that have been held.
#[derive(Default)]
pub struct Held(Mutex<HashMap<String, (Context, Option<Release>)>>);

impl Held {
    pub fn context(&self, id: &str) -> Context {
        self.0.lock().unwrap()[id].0.clone()
    }

    pub fn release(&self, id: &str) {
        self.0.lock().unwrap().get_mut(id).expect("a held command").1 = None;
    }

    fn hold(&self, context: &Context) -> oneshot::Receiver<()> {
        let (release, released) = oneshot::channel();
        self.0.lock().unwrap().insert(context.id().into(), (context.clone(), Some(release)));
        println!("{}", json!({"began": context.id()}));
        released
    }
}

fn ended(context: &Context) {
    println!("{}", json!({"ended": context.id()}));
}

pub fn native() -> impl Serialize {
    #[derive(Serialize)]
    #[serde(rename = "_ExtStruct")]
    struct Extension<'a>((i8, &'a Bytes));

    const TIME: [u8; 8] = (123_000_000_u64 << 34 | 1_800_000_000).to_be_bytes();
    let time = Extension((-1, Bytes::new(&TIME)));
    (time, Bytes::new(&[0, 255]), u64::MAX, i64::MIN, 1_800_000_000_123_u64)
}

#[derive(Deserialize)]
struct Add {
    a: i64,
    b: i64,
}

#[derive(Deserialize)]
struct Echo {
    value: Value,
}

pub fn add(builder: Builder, held: &Arc<Held>) -> Builder {
    let integer = json!({"type": "integer"});
    let properties = json!({"a": integer, "b": integer});
    let schema = json!({"type": "object", "properties": properties, "required": ["a", "b"]});
    let (held, stubborn) = (held.clone(), held.clone());
    builder
        .on_command("add", |Add { a, b }| async move { Ok(a + b) })
        .describe("add", Description::new("Adds two numbers.").schema(schema).read_only())
        .on_command("echo", |Echo { value }| async { Ok(value) })
        .on_command("native", |(): ()| async { Ok(native()) })
        .on_command("huge", |(): ()| async { Ok("x".repeat(2 << 20)) })
        .on_command("fail", |(): ()| async {
            Err::<(), _>(CommandError::new("half done").with_data(&[1]))
        })
        .on_command::<_, (), _>("crash", |(): ()| async { panic!("a bug") })
        .on_command_with("announce", |(): (), context| async move {
            context.agent().emit("announced", context.id()).await?;
            Ok(())
        })
        .on_command_with("hold", move |(): (), context| {
            let (stopping, released) =
                (context.stopping(Duration::from_secs(5)), held.hold(&context));
            async move {
                let outcome = tokio::select! {
                    _ = released => Ok("released"),
                    () = stopping => Err(CommandError::new("stopped")),
                };
                if outcome.is_err() {
                    write!(context.stderr(), "cleaned up")?;
                }
                ended(&context);
                outcome
            }
        })
        .on_command_blocking_with("stubborn", move |(): (), context| {
            let _ = stubborn.hold(&context).blocking_recv();
            ended(&context);
            Ok("released")
        })
}
