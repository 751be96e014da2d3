//! What passes through the channel. The program sends the key, and the agent answers with a
//! [`Greeting`]. Each [`Request`] then gets a [`Reply`], in order. All but the key are MessagePack,
//! after a length of four bytes.

use std::io;

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

/// What a request may add to the largest event.
pub const ENVELOPE_BYTES: usize = 64;
/// A little more than `emit` reads of JSON.
const MAX_DEPTH: usize = 140;

#[derive(Serialize, Deserialize)]
pub struct Greeting {
    pub max_event_bytes: usize,
}

#[derive(Serialize, Deserialize)]
pub enum Request<D> {
    Event { name: String, data: D },
    Progress { done: Option<u64>, total: Option<u64>, message: String },
}

/// An event is `Ok` once the hub has stored it.
pub type Reply = Result<(), String>;

pub fn encode(message: &impl Serialize) -> io::Result<Vec<u8>> {
    rmp_serde::to_vec(message).map_err(io::Error::other)
}

pub async fn write(to: &mut (impl AsyncWrite + Unpin), message: &[u8]) -> io::Result<()> {
    let length = u32::try_from(message.len()).map_err(io::Error::other)?;
    to.write_all(&[&length.to_be_bytes(), message].concat()).await
}

pub async fn read<T: DeserializeOwned>(
    from: &mut (impl AsyncRead + Unpin),
    max_bytes: usize,
) -> io::Result<T> {
    let length = from.read_u32().await? as usize;
    if length > max_bytes {
        return Err(io::Error::other("a message is too long"));
    }
    let mut message = vec![0; length];
    from.read_exact(&mut message).await?;
    let mut decoder = rmp_serde::Deserializer::from_read_ref(&message);
    decoder.set_max_depth(MAX_DEPTH);
    T::deserialize(&mut decoder).map_err(io::Error::other)
}
