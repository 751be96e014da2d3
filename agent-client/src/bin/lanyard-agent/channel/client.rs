//! A program's end of the channel.

use std::{io, time::Duration};

use lanyard_agent::Error;
use serde::Serialize;
use tokio::{
    io::{AsyncWriteExt, BufReader, ReadHalf, WriteHalf},
    sync::{Mutex, watch},
    time::timeout,
};

use super::{
    socket::{self, Stream},
    wire::{self, ENVELOPE_BYTES, Greeting, Reply, Request},
};

const MAX_REPLY_BYTES: usize = 64 << 10;

/// What has become of the events so far.
#[derive(Clone, Default)]
pub struct Tally {
    pub pending: u64,
    pub acknowledged: u64,
    pub refused: u64,
    pub last_refusal: Option<String>,
}

#[derive(Default)]
struct State {
    tally: Tally,
    closed: bool,
}

pub struct Client {
    requests: Mutex<WriteHalf<Stream>>,
    max_event_bytes: usize,
    state: watch::Sender<State>,
}

impl Client {
    /// `locator` is the value of [`VARIABLE`](super::VARIABLE).
    pub async fn connect(locator: &str, patience: Duration) -> Result<Self, Error> {
        let greeted = timeout(patience, greet(locator)).await;
        let (stream, greeting) =
            greeted.map_err(|_| cut_off("it is not answering"))?.map_err(|error| {
                match error.kind() {
                    io::ErrorKind::ConnectionRefused | io::ErrorKind::NotFound => {
                        cut_off("its command has ended")
                    }
                    io::ErrorKind::PermissionDenied | io::ErrorKind::InvalidInput => cut_off(error),
                    _ => cut_off(format!("its command has ended, or the key is wrong ({error})")),
                }
            })?;
        let ((replies, requests), state) = (tokio::io::split(stream), watch::Sender::default());
        tokio::spawn(count(BufReader::new(replies), state.clone()));
        Ok(Self { requests: requests.into(), max_event_bytes: greeting.max_event_bytes, state })
    }

    pub async fn emit(&self, name: &str, data: &impl Serialize) -> Result<(), Error> {
        self.send(&Request::Event { name: name.to_owned(), data }).await
    }

    pub async fn progress(
        &self,
        done: Option<u64>,
        total: Option<u64>,
        message: &str,
    ) -> Result<(), Error> {
        let end = message.floor_char_boundary(lanyard_protocol::Progress::MAX_MESSAGE_BYTES);
        self.send(&Request::<()>::Progress { done, total, message: message[..end].into() }).await
    }

    async fn send(&self, request: &Request<impl Serialize>) -> Result<(), Error> {
        let request = wire::encode(request).map_err(|error| Error::Encode(error.to_string()))?;
        if request.len() > self.max_event_bytes.saturating_add(ENVELOPE_BYTES) {
            return Err(Error::TooLarge { size: request.len(), limit: self.max_event_bytes });
        }
        self.state.send_modify(|state| state.tally.pending += 1);
        wire::write(&mut *self.requests.lock().await, &request).await.map_err(|_| stopped())
    }

    /// Waits until everything so far has had its reply.
    pub async fn flush(&self) -> Result<(), Error> {
        let _ = self.state.subscribe().wait_for(|it| it.closed || it.tally.pending == 0).await;
        if self.tally().pending == 0 { Ok(()) } else { Err(stopped()) }
    }

    pub async fn closed(&self) -> Error {
        let _ = self.state.subscribe().wait_for(|state| state.closed).await;
        stopped()
    }

    pub fn tally(&self) -> Tally {
        self.state.borrow().tally.clone()
    }
}

async fn greet(locator: &str) -> io::Result<(Stream, Greeting)> {
    let altered = || io::Error::new(io::ErrorKind::InvalidInput, "its variable has been altered");
    let (address, key) = locator.rsplit_once(':').ok_or_else(altered)?;
    let mut stream = socket::connect(address).await?;
    stream.write_all(key.as_bytes()).await?;
    let greeting = wire::read(&mut stream, MAX_REPLY_BYTES).await?;
    Ok((stream, greeting))
}

async fn count(mut replies: BufReader<ReadHalf<Stream>>, state: watch::Sender<State>) {
    while let Ok(reply) = wire::read::<Reply>(&mut replies, MAX_REPLY_BYTES).await {
        state.send_modify(|State { tally, .. }| {
            tally.pending = tally.pending.saturating_sub(1);
            match reply {
                Ok(()) => tally.acknowledged += 1,
                Err(why) => (tally.refused, tally.last_refusal) = (tally.refused + 1, Some(why)),
            }
        });
    }
    state.send_modify(|state| state.closed = true);
}

fn stopped() -> Error {
    cut_off("it has stopped")
}

fn cut_off(why: impl ToString) -> Error {
    let action = "reach the agent that started this script".into();
    Error::Io { action, source: io::Error::other(why.to_string()) }
}
