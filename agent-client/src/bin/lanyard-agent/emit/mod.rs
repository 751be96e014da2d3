//! `lanyard-agent emit`.

mod destination;
mod lines;
mod numbers;
mod records;

use std::{
    collections::HashSet,
    io, mem,
    time::{Duration, Instant},
};

use lanyard_agent::Error;
use serde_json::Value;
use tokio::sync::mpsc;

use self::{
    destination::Destination,
    records::{Data, Record, Remark},
};
use crate::{args::Args, exit::Exit, log::complain, signals};

pub async fn emit(args: &Args, name: &str) -> Result<(), Exit> {
    if name.is_empty() {
        return Err(Exit::settings("name the event, as in `lanyard-agent emit backup.finished`"));
    }
    if !lanyard_protocol::is_valid_name(name) {
        return Err(Error::InvalidName.into());
    }
    // When a terminal closes the input ends too, and what was read is still delivered.
    signals::outlive_hangups()?;
    let to = Destination::choose(args).await?;
    let outcome = tokio::select! {
        biased;
        unsent = send_input(&to, name, args) => unsent,
        exit = to.stopped() => Err(exit),
        exit = stalled(&to, args), if !args.timeout.is_zero() => Err(exit),
    };
    // What this leaves unacknowledged, `outcome` has already said.
    to.close().await;
    let unsent = outcome?;

    let stats = to.tally();
    let lost = unsent + stats.refused;
    if lost == 0 {
        return Ok(());
    }
    let why = stats.last_refusal.map(|refusal| format!(": {refusal}")).unwrap_or_default();
    let all = lost + stats.acknowledged;
    Err(Exit::failed(format!("{lost} of {all} events were not stored{why}")))
}

/// Returns, once the hub has settled the others, how many events were too large to send.
async fn send_input(to: &Destination, name: &str, args: &Args) -> Result<u64, Exit> {
    let mut input = read_input(args.text);
    let (mut remarked, mut unsent) = (HashSet::new(), 0);
    while let Some(records) = input.recv().await {
        let records = match records {
            Ok(records) => records,
            Err(error) => {
                to.flush().await?;
                return Err(Exit::failed(format!("cannot read the rest of the input: {error}")));
            }
        };
        for Record { line, data, remark } in records {
            if let Some(remark) = remark.filter(|it| remarked.insert(mem::discriminant(it))) {
                complain(&format!("line {line} {}", explain(&remark)));
            }
            let sent = match &data {
                Some(data) => to.send(name, data, args).await,
                None => Err(Error::Encode("it is over 16 MiB".into())),
            };
            match sent {
                Ok(()) => {}
                Err(error @ (Error::TooLarge { .. } | Error::Encode(_))) => {
                    let advice = match data {
                        Some(Data::Json(Value::Array(_))) => {
                            " (`jq -c '.[]'` makes an event of each item)"
                        }
                        _ => "",
                    };
                    complain(&format!("line {line} was not sent: {error}{advice}"));
                    unsent += 1;
                }
                Err(error) => return Err(error.into()),
            }
        }
    }
    to.flush().await?;
    Ok(unsent)
}

fn explain(remark: &Remark) -> String {
    match remark {
        Remark::NotJson(reason) => format!("is not JSON ({reason}); such lines are sent as text"),
        Remark::NotUtf8 => "is not UTF-8; such lines are sent as bytes (iconv can convert them)".into(),
        Remark::HugeInteger => "has too large an integer; such JSON is sent as text, so that nothing is rounded".into(),
        Remark::Rounded => "has a number with more digits than a 64-bit float keeps; such numbers are rounded (quote them, or use --text)".into(),
    }
}

/// On a thread that nobody joins, since a read from a terminal cannot be interrupted.
fn read_input(as_text: bool) -> mpsc::Receiver<io::Result<Vec<Record>>> {
    let (sender, receiver) = mpsc::channel(1);
    std::thread::spawn(move || {
        let deliver = |records| sender.blocking_send(Ok(records)).is_ok();
        if let Err(error) = records::read(io::stdin().lock(), as_text, deliver) {
            let _ = sender.blocking_send(Err(error));
        }
    });
    receiver
}

/// Returns when events have been waiting for `timeout` and none has been settled.
async fn stalled(to: &Destination, args: &Args) -> Exit {
    let timeout = args.timeout;
    let (mut settled, mut since) = (0, Instant::now());
    loop {
        tokio::time::sleep(Duration::from_millis(250)).await;
        let stats = to.tally();
        if stats.pending == 0 || stats.acknowledged + stats.refused != settled {
            (settled, since) = (stats.acknowledged + stats.refused, Instant::now());
        } else if since.elapsed() >= timeout {
            let (count, why) = (stats.pending, to.why_stalled());
            let kept = if args.spool.is_some() { " and kept in the spool" } else { "" };
            return Exit::failed(format!(
                "{count} events unacknowledged after {timeout:?}{kept}: {why}"
            ));
        }
    }
}
