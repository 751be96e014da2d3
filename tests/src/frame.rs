//! The hub's frames in a form that tests can keep and compare.

use lanyard_protocol::{CloseCode, Message, StreamId};
use serde_json::Value;

/// What the hub sent, verified.
#[derive(Clone, Debug, PartialEq)]
pub enum Frame {
    Welcome {
        agent: String,
        heartbeat_ms: u32,
        max_frame_bytes: u32,
        send_catalog: bool,
    },
    Pong,
    Bye {
        code: CloseCode,
        reason: String,
        retry_ms: Option<u64>,
    },
    Ack {
        stream: StreamId,
        through: u64,
    },
    Refused {
        first: u64,
        last: u64,
        code: String,
    },
    Command {
        id: String,
        name: String,
        args: Value,
        timeout_ms: u64,
    },
    ResultAck(String),
    OutputAck(String, u64),
    Cancel(String),
    Rotate([u8; 32]),
    Drain,
    /// The socket's end, with the close code if one came.
    Closed(Option<u16>),
}

pub(crate) fn owned(message: Message<'_>) -> Frame {
    match message {
        Message::Welcome(m) => Frame::Welcome {
            agent: m.agent.into(),
            heartbeat_ms: m.heartbeat_ms,
            max_frame_bytes: m.max_frame_bytes,
            send_catalog: m.send_catalog,
        },
        Message::Pong => Frame::Pong,
        Message::Bye(m) => {
            Frame::Bye { code: m.code, reason: m.reason.into(), retry_ms: m.retry_ms }
        }
        Message::Ack(m) => Frame::Ack { stream: m.stream, through: m.through },
        Message::Refused(m) => Frame::Refused { first: m.first, last: m.last, code: m.code.into() },
        Message::Command(m) => Frame::Command {
            id: m.id.into(),
            name: m.name.into(),
            args: unpack(m.args),
            timeout_ms: m.timeout_ms,
        },
        Message::ResultAck(m) => Frame::ResultAck(m.id.into()),
        Message::OutputAck(m) => Frame::OutputAck(m.id.into(), m.through),
        Message::Cancel(m) => Frame::Cancel(m.id.into()),
        Message::Drain => Frame::Drain,
        Message::Rotate(m) => Frame::Rotate(m.salt),
        other => panic!("{other:?} is not for an agent"),
    }
}

fn unpack(bytes: &[u8]) -> Value {
    rmp_serde::from_slice(bytes).expect("a MessagePack value that JSON can hold")
}
