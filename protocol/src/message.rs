//! What the frames after `hello` say. Bodies borrow from the frame that they came in.
#![allow(missing_docs)] // The fields are those of docs/protocol.md, under the same names.

use serde::{Deserialize, Serialize};

use crate::{
    Additions, Catalog, CloseCode, Output, OutputAck, Progress, Violation,
    frame::{Direction, Verified},
    kinds::*,
    lenient::{Milliseconds, optional, optional_whole, or_default, whole},
    session::End,
};

/// Names one run of event numbers.
pub type StreamId = [u8; 16];

/// One frame's meaning.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Message<'a> {
    Welcome(Welcome<'a>),
    Ping,
    Pong,
    Bye(Bye<'a>),
    Events(Events<'a>),
    Ack(Ack),
    Command(Command<'a>),
    Result(CommandResult<'a>),
    ResultAck(CommandRef<'a>),
    Refused(Refused<'a>),
    /// Stop this command. The agent answers with a result, also when it never saw the command.
    Cancel(CommandRef<'a>),
    Rotate(Rotate),
    RotateDeclined(RotateDeclined<'a>),
    Slots(Slots),
    Started(CommandRef<'a>),
    /// The agent gives this command back without having started it. `result_ack` answers.
    NotStarted(CommandRef<'a>),
    /// From the agent: send no more commands. From the hub: the last one has been sent.
    Drain,
    Output(Output<'a>),
    OutputAck(OutputAck<'a>),
    Progress(Progress<'a>),
    Catalog(Catalog<'a>),
}

impl<'a> Message<'a> {
    pub(crate) fn seal(&self, out: &mut Direction) -> Vec<u8> {
        match self {
            Self::Welcome(body) => out.seal(WELCOME, body),
            Self::Ping => out.seal(PING, &Empty {}),
            Self::Pong => out.seal(PONG, &Empty {}),
            Self::Bye(body) => out.seal(BYE, body),
            Self::Events(body) => out.seal(EVENTS, body),
            Self::Ack(body) => out.seal(ACK, body),
            Self::Command(body) => out.seal(COMMAND, body),
            Self::Result(body) => out.seal(RESULT, body),
            Self::ResultAck(body) => out.seal(RESULT_ACK, body),
            Self::Refused(body) => out.seal(REFUSED, body),
            Self::Cancel(body) => out.seal(CANCEL, body),
            Self::Rotate(body) => out.seal(ROTATE, body),
            Self::RotateDeclined(body) => out.seal(ROTATE_DECLINED, body),
            Self::Slots(body) => out.seal(SLOTS, body),
            Self::Started(body) => out.seal(STARTED, body),
            Self::NotStarted(body) => out.seal(NOT_STARTED, body),
            Self::Drain => out.seal(DRAIN, &Empty {}),
            Self::Output(body) => out.seal(OUTPUT, body),
            Self::OutputAck(body) => out.seal(OUTPUT_ACK, body),
            Self::Progress(body) => out.seal(PROGRESS, body),
            Self::Catalog(body) => out.seal(CATALOG, body),
        }
    }

    /// `None` is a kind that this version does not know.
    pub(crate) fn parse(frame: &Verified<'a>, receiver: End) -> Result<Option<Self>, Violation> {
        Ok(Some(match (frame.kind, receiver) {
            (PING, _) => frame.body().map(|Empty {}| Self::Ping)?,
            (PONG, _) => frame.body().map(|Empty {}| Self::Pong)?,
            (DRAIN, _) => frame.body().map(|Empty {}| Self::Drain)?,
            (BYE, _) => Self::Bye(frame.body()?),
            (EVENTS, End::Hub) => Self::Events(frame.body::<Events>()?.numbered()?),
            (RESULT, End::Hub) => Self::Result(frame.body()?),
            (ROTATE_DECLINED, End::Hub) => Self::RotateDeclined(frame.body()?),
            (SLOTS, End::Hub) => Self::Slots(frame.body()?),
            (STARTED, End::Hub) => Self::Started(frame.body()?),
            (NOT_STARTED, End::Hub) => Self::NotStarted(frame.body()?),
            (OUTPUT, End::Hub) => Self::Output(frame.body::<Output>()?.counted()?),
            (PROGRESS, End::Hub) => Self::Progress(frame.body()?),
            (CATALOG, End::Hub) => Self::Catalog(frame.body()?),
            (OUTPUT_ACK, End::Agent) => Self::OutputAck(frame.body()?),
            (WELCOME, End::Agent) => Self::Welcome(frame.body()?),
            (ACK, End::Agent) => Self::Ack(frame.body()?),
            (COMMAND, End::Agent) => Self::Command(frame.body()?),
            (RESULT_ACK, End::Agent) => Self::ResultAck(frame.body()?),
            (REFUSED, End::Agent) => Self::Refused(frame.body()?),
            (CANCEL, End::Agent) => Self::Cancel(frame.body()?),
            (ROTATE, End::Agent) => Self::Rotate(frame.body()?),
            (number, _) => {
                let misplaced = |kind: &Kind| Err(Violation::Malformed(kind.misplaced));
                return Kind::of(number).map_or(Ok(None), misplaced);
            }
        }))
    }
}

#[derive(Serialize, Deserialize)]
struct Empty {}

/// The hub has accepted the connection.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Welcome<'a> {
    pub agent: &'a str,
    #[serde(deserialize_with = "whole")]
    pub heartbeat_ms: u32,
    #[serde(deserialize_with = "whole")]
    pub max_frame_bytes: u32,
    #[serde(default, deserialize_with = "or_default", skip_serializing_if = "Additions::is_empty")]
    pub additions: Additions,
    /// The last settled event of the stream that `hello` named.
    #[serde(default, deserialize_with = "optional_whole", skip_serializing_if = "Option::is_none")]
    pub through: Option<u64>,
    /// That event's [`Event::check`], if the hub knows it.
    #[serde(default, deserialize_with = "optional_whole", skip_serializing_if = "Option::is_none")]
    pub check: Option<u32>,
    /// The hub lacks the catalogue that `hello` named.
    #[serde(default, deserialize_with = "or_default", skip_serializing_if = "std::ops::Not::not")]
    pub send_catalog: bool,
}

impl<'a> Welcome<'a> {
    pub fn new(agent: &'a str, heartbeat_ms: u32, max_frame_bytes: u32) -> Self {
        let additions = Additions::default();
        Self {
            agent,
            heartbeat_ms,
            max_frame_bytes,
            additions,
            through: None,
            check: None,
            send_catalog: false,
        }
    }
}

/// The signed reason for the close that follows.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Bye<'a> {
    pub code: CloseCode,
    pub reason: &'a str,
    #[serde(default, deserialize_with = "optional_whole", skip_serializing_if = "Option::is_none")]
    pub retry_ms: Option<u64>,
}

impl<'a> Bye<'a> {
    pub fn new(code: CloseCode, reason: &'a str, retry_ms: Option<u64>) -> Self {
        Self { code, reason, retry_ms }
    }
}

/// Events with consecutive numbers, from `first`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Events<'a> {
    #[serde(with = "serde_bytes")]
    pub stream: StreamId,
    #[serde(deserialize_with = "whole")]
    pub first: u64,
    #[serde(borrow)]
    pub items: Vec<Event<'a>>,
}

impl<'a> Events<'a> {
    pub fn new(stream: StreamId, first: u64, items: Vec<Event<'a>>) -> Self {
        Self { stream, first, items }
    }

    /// Lets receivers count through the items without checking for overflow.
    fn numbered(self) -> Result<Self, Violation> {
        if self.first == 0 || self.first.checked_add(self.items.len() as u64).is_none() {
            return Err(Violation::Malformed(
                "`events` needs `first` from 1, and numbers below 2^64 - 1",
            ));
        }
        Ok(self)
    }
}

/// On the wire, the array `[name, time_ms, data]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event<'a> {
    pub name: &'a str,
    /// The agent's clock, in milliseconds since 1970. Nothing depends on it being right.
    pub time_ms: u64,
    /// One MessagePack value.
    pub data: &'a [u8],
}

impl Event<'_> {
    /// Tells it from another event with the same number: the CRC-32 of `time_ms` (8 bytes,
    /// big-endian), `name` and `data`.
    pub fn check(&self) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(&self.time_ms.to_be_bytes());
        hasher.update(self.name.as_bytes());
        hasher.update(self.data);
        hasher.finalize()
    }
}

impl Serialize for Event<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.name, self.time_ms, serde_bytes::Bytes::new(self.data)).serialize(serializer)
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Event<'a> {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (name, Milliseconds(time_ms), data) = Deserialize::deserialize(deserializer)?;
        Ok(Self { name, time_ms, data })
    }
}

/// Every event of the stream up to `through` is settled: fsynced, or named in a [`Refused`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Ack {
    #[serde(with = "serde_bytes")]
    pub stream: StreamId,
    #[serde(deserialize_with = "whole")]
    pub through: u64,
}

impl Ack {
    pub fn new(stream: StreamId, through: u64) -> Self {
        Self { stream, through }
    }
}

/// Events `first..=last` were not stored. It comes before the [`Ack`] that covers them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Refused<'a> {
    #[serde(with = "serde_bytes")]
    pub stream: StreamId,
    #[serde(deserialize_with = "whole")]
    pub first: u64,
    #[serde(deserialize_with = "whole")]
    pub last: u64,
    /// `event_not_allowed`, `limit_exceeded` or `invalid_name`.
    pub code: &'a str,
    pub reason: &'a str,
}

impl<'a> Refused<'a> {
    pub fn new(stream: StreamId, first: u64, last: u64, code: &'a str, reason: &'a str) -> Self {
        Self { stream, first, last, code, reason }
    }
}

/// Run this, unless `id` is already known.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Command<'a> {
    pub id: &'a str,
    pub name: &'a str,
    /// One MessagePack value.
    #[serde(with = "serde_bytes")]
    pub args: &'a [u8],
    #[serde(deserialize_with = "whole")]
    pub timeout_ms: u64,
}

impl<'a> Command<'a> {
    pub fn new(id: &'a str, name: &'a str, args: &'a [u8], timeout_ms: u64) -> Self {
        Self { id, name, args, timeout_ms }
    }
}

/// How a command ended. The agent repeats it on each connection until `result_ack`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CommandResult<'a> {
    pub id: &'a str,
    pub ok: bool,
    /// One MessagePack value, or nothing.
    #[serde(default, serialize_with = "serde_bytes::serialize", deserialize_with = "or_default")]
    pub data: &'a [u8],
    #[serde(default, deserialize_with = "optional", skip_serializing_if = "Option::is_none")]
    pub error: Option<&'a str>,
    /// The command was stopped, or never started, because of `cancel`.
    #[serde(default, deserialize_with = "or_default", skip_serializing_if = "std::ops::Not::not")]
    pub cancelled: bool,
    /// The command was cut short because the agent is stopping.
    #[serde(default, deserialize_with = "or_default", skip_serializing_if = "std::ops::Not::not")]
    pub stopped: bool,
    /// How many bytes of output the command wrote. Some may still be on their way.
    #[serde(default, deserialize_with = "optional_whole", skip_serializing_if = "Option::is_none")]
    pub output: Option<u64>,
}

impl<'a> CommandResult<'a> {
    /// A success when `error` is `None`.
    pub fn new(id: &'a str, data: &'a [u8], error: Option<&'a str>) -> Self {
        Self {
            id,
            ok: error.is_none(),
            data,
            error,
            cancelled: false,
            stopped: false,
            output: None,
        }
    }
}

/// Points at a command.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CommandRef<'a> {
    pub id: &'a str,
}

impl<'a> CommandRef<'a> {
    pub fn new(id: &'a str) -> Self {
        Self { id }
    }
}

/// How many commands the agent takes at once from now on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Slots {
    #[serde(deserialize_with = "whole")]
    pub slots: u64,
}

impl Slots {
    pub fn new(slots: u64) -> Self {
        Self { slots }
    }
}

/// Offers the credential that [`rotated_credential`](crate::rotated_credential) derives from
/// `salt`. The agent accepts by saving it and connecting with it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rotate {
    #[serde(with = "serde_bytes")]
    pub salt: [u8; 32],
}

impl Rotate {
    pub fn new(salt: [u8; 32]) -> Self {
        Self { salt }
    }
}

/// The agent could not save the offered credential and keeps its own.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RotateDeclined<'a> {
    pub reason: &'a str,
}

impl<'a> RotateDeclined<'a> {
    pub fn new(reason: &'a str) -> Self {
        Self { reason }
    }
}
