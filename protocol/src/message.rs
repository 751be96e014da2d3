//! What the frames after `hello` say. Bodies borrow from the frame that they came in.
#![allow(missing_docs)] // The fields are those of docs/protocol.md, under the same names.

use serde::{Deserialize, Serialize};

use crate::{
    Ack, Additions, Catalog, CloseCode, Command, CommandRef, CommandResult, Events, Output,
    OutputAck, Progress, Refused, Slots, Violation,
    frame::{Direction, Verified},
    kinds::*,
    lenient::{optional_whole, or_default, whole},
    session::End,
};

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
