//! `lanyard-agent emit`.

use std::{
    io,
    sync::Once,
    time::{Duration, Instant},
};

use lanyard_agent::{Agent, Error, State};
use serde::Serialize;
use serde_json::Value;
use tokio::sync::mpsc;

use crate::{
    args::Args,
    exit::Exit,
    lines::{Line, Lines},
    log::complain,
};

pub async fn emit(args: &Args, name: &str) -> Result<(), Exit> {
    if name.is_empty() {
        return Err(Exit::settings("name the event, as in `lanyard-agent emit backup.finished`"));
    }
    if !lanyard_protocol::is_valid_name(name) {
        return Err(Error::InvalidName.into());
    }
    let agent = args.builder()?.send_only().start().await?;
    let outcome = tokio::select! {
        biased;
        unsent = send_input(&agent, name, args) => unsent,
        why = agent.stopped() => Err(why.into()),
        exit = stalled(&agent, args), if !args.timeout.is_zero() => Err(exit),
    };
    // It syncs the spool. What it leaves unacknowledged, `outcome` has already said.
    let _ = agent.shutdown(Duration::ZERO).await;
    let unsent = outcome?;

    let stats = agent.stats();
    let lost = unsent + stats.refused;
    if lost == 0 {
        return Ok(());
    }
    let why = stats.last_refusal.map(|refusal| format!(": {refusal}")).unwrap_or_default();
    let all = lost + stats.acknowledged;
    Err(Exit::failed(format!("{lost} of {all} events were not stored{why}")))
}

/// Returns, once the hub has settled the others, how many lines were too long to send.
async fn send_input(agent: &Agent, name: &str, args: &Args) -> Result<u64, Exit> {
    let mut input = read_input();
    let (mut number, mut unsent) = (0_u64, 0);
    let (not_json, not_utf8) = (Once::new(), Once::new());
    while let Some(lines) = input.recv().await {
        let lines = match lines {
            Ok(lines) => lines,
            Err(error) => {
                agent.flush().await?;
                return Err(Exit::failed(format!("cannot read line {}: {error}", number + 1)));
            }
        };
        for line in lines {
            number += 1;
            let sent = match line {
                Line::Text(text) if text.trim().is_empty() => continue,
                Line::Text(text) if args.text => send(agent, name, &text, args).await,
                Line::Text(text) => {
                    let value = json(&text).unwrap_or_else(|problem| {
                        // Plain text is welcome, but this was probably meant as JSON.
                        if text.trim_start().starts_with('{') || text.trim() == "[" {
                            not_json.call_once(|| complain(&format!(
                                "line {number} {problem}; such lines are sent as text (`jq -c` puts a value on one line)"
                            )));
                        }
                        text.into()
                    });
                    send(agent, name, &value, args).await
                }
                Line::Bytes(bytes) => {
                    not_utf8.call_once(|| complain(&format!(
                        "line {number} is not UTF-8; such lines are sent as bytes (iconv can convert them)"
                    )));
                    send(agent, name, &Binary(bytes), args).await
                }
                Line::TooLong => Err(Error::Encode("it is over 16 MiB".into())),
            };
            match sent {
                Ok(()) => {}
                Err(error @ (Error::TooLarge { .. } | Error::Encode(_))) => {
                    complain(&format!("line {number} was not sent: {error}"));
                    unsent += 1;
                }
                Err(error) => return Err(error.into()),
            }
        }
    }
    agent.flush().await?;
    Ok(unsent)
}

/// Until the hub has stated its limit the default one is assumed, so a line over that waits to hear.
async fn send(agent: &Agent, name: &str, data: &impl Serialize, args: &Args) -> Result<(), Error> {
    match agent.emit(name, data).await {
        Err(Error::TooLarge { .. }) if agent.id().is_none() => {
            let patience = if args.timeout.is_zero() { Duration::MAX } else { args.timeout };
            let _ = tokio::time::timeout(patience, agent.online()).await;
            agent.emit(name, data).await.map(drop)
        }
        outcome => outcome.map(drop),
    }
}

/// Fails also for an integer beyond 64 bits, such as a SIM's number, which would be rounded.
fn json(line: &str) -> Result<Value, &'static str> {
    fn has_huge_float(value: &Value) -> bool {
        match value {
            Value::Array(items) => items.iter().any(has_huge_float),
            Value::Object(fields) => fields.values().any(has_huge_float),
            _ => value.is_f64() && value.as_f64().is_some_and(|n| n.abs() >= i64::MAX as f64),
        }
    }
    let has_many_digits = || line.split(|c: char| !c.is_ascii_digit()).any(|run| run.len() > 18);
    match serde_json::from_str(line) {
        Ok(value) if has_huge_float(&value) && has_many_digits() => Err("has too large an integer"),
        parsed => parsed.map_err(|_| "is not JSON"),
    }
}

/// On a thread that nobody joins, since a read from a terminal cannot be interrupted.
fn read_input() -> mpsc::Receiver<io::Result<Vec<Line>>> {
    let (sender, receiver) = mpsc::channel(1);
    std::thread::spawn(move || {
        let read = || {
            let mut lines = Lines::new(io::stdin().lock())?;
            while let Some(lines) = lines.next_run()?
                && sender.blocking_send(Ok(lines)).is_ok()
            {}
            Ok(())
        };
        if let Err(error) = read() {
            let _ = sender.blocking_send(Err(error));
        }
    });
    receiver
}

/// Returns when events have been waiting for `timeout` and none has been settled.
async fn stalled(agent: &Agent, args: &Args) -> Exit {
    let timeout = args.timeout;
    let (mut settled, mut since) = (0, Instant::now());
    loop {
        tokio::time::sleep(Duration::from_millis(250)).await;
        let stats = agent.stats();
        if stats.pending == 0 || stats.acknowledged + stats.refused != settled {
            (settled, since) = (stats.acknowledged + stats.refused, Instant::now());
        } else if since.elapsed() >= timeout {
            let why = match agent.state() {
                State::Offline(failure) => failure.to_string(),
                _ => "the hub is not answering".into(),
            };
            let count = stats.pending;
            let kept = if args.spool.is_some() { " and kept in the spool" } else { "" };
            return Exit::failed(format!(
                "{count} events unacknowledged after {timeout:?}{kept}: {why}"
            ));
        }
    }
}

struct Binary(Vec<u8>);

impl Serialize for Binary {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}
