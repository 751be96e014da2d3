//! The agent's end of the channel.

use std::{convert::Infallible, io, sync::Arc, time::Duration};

use lanyard_agent::{Context, Error, Receipt};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, BufReader},
    sync::{Semaphore, mpsc},
    time::{sleep, timeout},
};

use super::{
    socket::{Listener, Stream},
    wire::{self, ENVELOPE_BYTES, Greeting, Reply, Request},
};

/// Of all commands together. Others wait.
const MAX_CONNECTIONS: usize = 64;
/// Beyond this many unanswered requests, a connection is not read.
const MAX_UNANSWERED: usize = 1024;
const KEY_TIMEOUT: Duration = Duration::from_secs(10);
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub struct Channels {
    places: Arc<Semaphore>,
}

impl Channels {
    pub fn new() -> Self {
        Self { places: Arc::new(Semaphore::new(MAX_CONNECTIONS)) }
    }

    pub fn open(&self) -> io::Result<Channel> {
        let listener = Listener::bind(&format!("lanyard-{}", random()?))?;
        Ok(Channel { listener, key: random()?, places: self.places.clone() })
    }
}

fn random() -> io::Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(|error| io::Error::other(error.to_string()))?;
    Ok(hex::encode(bytes))
}

/// One command's. Dropping it admits nobody new, and leaves those who are connected.
pub struct Channel {
    listener: Listener,
    /// The user's id is not enough: a container on the host's network can have the same one.
    key: String,
    places: Arc<Semaphore>,
}

impl Channel {
    /// The value of [`VARIABLE`](super::VARIABLE).
    pub fn locator(&self) -> String {
        format!("{}:{}", self.listener.address(), self.key)
    }

    pub async fn serve(&self, command: &Context) -> Infallible {
        loop {
            let Ok(stream) = self.listener.accept().await else {
                sleep(ACCEPT_PAUSE).await;
                continue;
            };
            let place = self.places.clone().acquire_owned().await;
            let (key, command) = (self.key.clone(), command.clone());
            tokio::spawn(async move {
                let _ = converse(stream, &key, &command).await;
                drop(place);
            });
        }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Data {
    Json(serde_json::Value),
    Bytes(serde_bytes::ByteBuf),
}

/// A request that has been acted on. An event has a receipt.
type Accepted = Result<Option<Receipt>, Error>;

async fn converse(mut stream: Stream, key: &str, command: &Context) -> io::Result<()> {
    let mut offered = vec![0; key.len()];
    timeout(KEY_TIMEOUT, stream.read_exact(&mut offered)).await??;
    if key.as_bytes().ct_ne(&offered).into() {
        return Ok(());
    }
    let greeting = Greeting { max_event_bytes: command.max_result_bytes() };
    wire::write(&mut stream, &wire::encode(&greeting)?).await?;
    let (requests, replies) = tokio::io::split(stream);
    let (accepted, unanswered) = mpsc::channel(MAX_UNANSWERED);
    tokio::select! {
        outcome = accept(BufReader::new(requests), command, accepted) => outcome,
        outcome = answer(replies, unanswered) => outcome,
    }
}

async fn accept(
    mut requests: impl AsyncRead + Unpin,
    command: &Context,
    accepted: mpsc::Sender<Accepted>,
) -> io::Result<()> {
    while let Ok(place) = accepted.reserve().await {
        let max_bytes = command.max_result_bytes() + ENVELOPE_BYTES;
        place.send(match wire::read::<Request<Data>>(&mut requests, max_bytes).await? {
            Request::Event { name, data } => command.agent().emit(&name, &data).await.map(Some),
            Request::Progress { done, total, message } => {
                command.progress(done, total, &message);
                Ok(None)
            }
        });
    }
    Ok(())
}

async fn answer(
    mut replies: impl AsyncWrite + Unpin,
    mut unanswered: mpsc::Receiver<Accepted>,
) -> io::Result<()> {
    while let Some(accepted) = unanswered.recv().await {
        let outcome = match accepted {
            Ok(Some(receipt)) => receipt.acknowledged().await,
            other => other.map(drop),
        };
        let reply: Reply = match outcome {
            // A reply would say that the event is not stored, and it may be.
            Err(Error::Stopped(_)) => break,
            outcome => outcome.map_err(|error| error.to_string()),
        };
        wire::write(&mut replies, &wire::encode(&reply)?).await?;
    }
    Ok(())
}
