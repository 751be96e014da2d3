//! The orders that every driver obeys.

use std::{
    collections::HashMap,
    io::Write,
    sync::{Arc, Mutex},
    time::Duration,
};

use lanyard_agent::{Agent, Error, Receipt};
use serde_json::{Value, json};

use crate::commands::{Held, native};

pub struct Orders {
    agent: Agent,
    held: Arc<Held>,
    /// Of the last event of each order.
    receipts: Mutex<HashMap<u64, Receipt>>,
}

impl Orders {
    pub fn new(agent: Agent, held: Arc<Held>) -> Self {
        Self { agent, held, receipts: Mutex::default() }
    }

    pub async fn obey(self: Arc<Self>, order: Value) {
        let number = order["n"].as_u64().expect("a number");
        let answer = match self.carry_out(number, &order).await {
            Ok(value) => json!({"n": number, "ok": value}),
            Err(error) => json!({"n": number, "error": name(&error), "message": error.to_string()}),
        };
        println!("{answer}");
    }

    async fn carry_out(&self, number: u64, order: &Value) -> Result<Value, Error> {
        let Self { agent, held, receipts } = self;
        let text = |key: &str| order[key].as_str().unwrap_or_default();
        let items = order["items"].as_array().into_iter().flatten();
        let keep = |receipt| drop(receipts.lock().unwrap().insert(number, receipt));
        match text("do") {
            "emit" => {
                for item in items {
                    keep(agent.emit(text("name"), item).await?);
                }
            }
            "try_emit" => keep(agent.try_emit(text("name"), &order["data"])?),
            "emit_native" => keep(agent.try_emit("native", &native())?),
            "acknowledged" => {
                let of = order["of"].as_u64().expect("a number");
                let receipt = receipts.lock().unwrap().remove(&of).expect("a receipt");
                receipt.acknowledged().await?;
            }
            "flush" => agent.flush().await?,
            "stats" => {
                let stats = agent.stats();
                return Ok(json!([
                    stats.pending,
                    stats.acknowledged,
                    stats.refused,
                    stats.dropped
                ]));
            }
            "shutdown" => {
                let grace = Duration::from_millis(order["grace_ms"].as_u64().expect("a number"));
                agent.shutdown(grace).await?;
            }
            "write" => {
                let context = held.context(text("id"));
                for piece in items {
                    let mut stream =
                        if piece[0] == "stderr" { context.stderr() } else { context.stdout() };
                    let bytes = hex::decode(piece[1].as_str().expect("text")).expect("hex");
                    stream.write_all(&bytes).expect("a write never fails");
                }
            }
            "progress" => {
                let context = held.context(text("id"));
                for it in items {
                    context.progress(it[0].as_u64(), it[1].as_u64(), it[2].as_str().expect("text"));
                }
            }
            "release" => held.release(text("id")),
            other => panic!("an unknown order: {other}"),
        }
        Ok(Value::Null)
    }
}

fn name(error: &Error) -> &str {
    match error {
        Error::Refused(refusal) => &refusal.code,
        Error::Stopped(_) => "stopped",
        Error::InvalidName => "invalid_event",
        Error::TooLarge { .. } => "too_large",
        Error::Full => "full",
        Error::Dropped => "dropped",
        Error::Unflushed { .. } => "unflushed",
        _ => "other",
    }
}
