//! The WebSocket under a connection. It reads and writes at once, so a hub that pushes back by not
//! reading is still heard.

use std::{
    collections::VecDeque,
    future::poll_fn,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use lanyard_protocol::CloseCode;
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        self, Message,
        protocol::{
            CloseFrame, Role, WebSocketConfig,
            frame::{
                Frame,
                coding::{Data, OpCode},
            },
        },
    },
};

use crate::{Failure, Stage, dial::Stream, failure::Verdict, text};

/// tungstenite's buffers, at both ends, grow to the largest fragment and never shrink.
const FRAGMENT_BYTES: usize = 16 << 10;
const READ_BUFFER_BYTES: usize = 2 << 10;
/// The most that is read or sent as one frame, whatever a hub allows.
pub(super) const MAX_FRAME_BYTES: usize = 16 << 20;

pub(crate) struct Socket {
    websocket: WebSocketStream<Stream>,
    /// Frames that the WebSocket has not taken, or the rest of one.
    outgoing: VecDeque<Bytes>,
    outgoing_bytes: usize,
    mid_frame: bool,
    flushed: bool,
    /// A write's failure is reported after what can still be read, since that may say why.
    broken: bool,
}

pub(super) enum Activity {
    Received(Bytes),
    /// Everything queued has been written.
    Drained,
}

impl Socket {
    pub(crate) async fn new(stream: Stream, already_read: Vec<u8>) -> Self {
        let config = WebSocketConfig::default()
            .read_buffer_size(READ_BUFFER_BYTES)
            .write_buffer_size(FRAGMENT_BYTES)
            .max_frame_size(Some(MAX_FRAME_BYTES))
            .max_message_size(Some(MAX_FRAME_BYTES));
        let websocket =
            WebSocketStream::from_partially_read(stream, already_read, Role::Client, Some(config));
        Self {
            websocket: websocket.await,
            outgoing: VecDeque::new(),
            outgoing_bytes: 0,
            mid_frame: false,
            flushed: true,
            broken: false,
        }
    }

    pub(crate) fn queue(&mut self, frame: Vec<u8>) {
        self.outgoing_bytes += frame.len();
        self.outgoing.push_back(frame.into());
        self.flushed = false;
    }

    pub(super) fn backlog(&self) -> usize {
        self.outgoing_bytes
    }

    /// Writes what it can until something happens. Safe to cancel.
    pub(super) async fn activity(&mut self) -> Result<Activity, Failure> {
        poll_fn(|context| {
            if !self.flushed && !self.broken {
                match self.poll_write(context) {
                    Poll::Ready(Ok(())) => return Poll::Ready(Ok(Activity::Drained)),
                    Poll::Ready(Err(_)) => self.broken = true,
                    Poll::Pending => {}
                }
            }
            self.poll_read(context).map_ok(Activity::Received)
        })
        .await
    }

    pub(crate) async fn receive(&mut self) -> Result<Bytes, Failure> {
        loop {
            if let Activity::Received(frame) = self.activity().await? {
                return Ok(frame);
            }
        }
    }

    /// Writes what is queued, and waits for the hub to close its side too.
    pub(super) async fn close(&mut self, code: CloseCode) {
        let frame = CloseFrame { code: code.0.into(), reason: "".into() };
        if poll_fn(|context| self.poll_write(context)).await.is_ok()
            && self.websocket.close(Some(frame)).await.is_ok()
        {
            while self.receive().await.is_ok() {}
        }
    }

    fn poll_write(&mut self, context: &mut Context<'_>) -> Poll<Result<(), tungstenite::Error>> {
        while let Some(frame) = self.outgoing.front_mut() {
            ready!(self.websocket.poll_ready_unpin(context))?;
            let fragment = frame.split_to(frame.len().min(FRAGMENT_BYTES));
            let kind = if self.mid_frame { Data::Continue } else { Data::Binary };
            self.outgoing_bytes -= fragment.len();
            self.mid_frame = !frame.is_empty();
            if !self.mid_frame {
                self.outgoing.pop_front();
            }
            let fragment = Frame::message(fragment, OpCode::Data(kind), !self.mid_frame);
            self.websocket.start_send_unpin(Message::Frame(fragment))?;
        }
        ready!(self.websocket.poll_flush_unpin(context))?;
        self.flushed = true;
        Poll::Ready(Ok(()))
    }

    fn poll_read(&mut self, context: &mut Context<'_>) -> Poll<Result<Bytes, Failure>> {
        let lost = |message: String| Failure::new(Stage::Connection, message);
        loop {
            return Poll::Ready(Err(match ready!(self.websocket.poll_next_unpin(context)) {
                Some(Ok(Message::Binary(frame))) => return Poll::Ready(Ok(frame)),
                Some(Ok(Message::Ping(_) | Message::Pong(_) | Message::Frame(_))) => continue,
                Some(Ok(Message::Text(_))) => lost("the hub sent text instead of a frame".into()),
                Some(Ok(Message::Close(Some(CloseFrame { code, reason })))) => {
                    // Unsigned, so at worst it slows the next attempt down.
                    let code = CloseCode(code.into());
                    let slowly = matches!(code, CloseCode::FROZEN | CloseCode::REPLACED);
                    lost(text::printable(
                        format!("closed with code {} {reason}", code.0).trim_end(),
                    ))
                    .verdict(if slowly {
                        Verdict::RetrySlowly
                    } else {
                        Verdict::Retry
                    })
                }
                Some(Err(tungstenite::Error::Io(error))) => lost(format!("lost: {error}")),
                Some(Err(tungstenite::Error::Protocol(
                    tungstenite::error::ProtocolError::ResetWithoutClosingHandshake,
                )))
                | Some(Ok(Message::Close(None)))
                | None => lost("closed by the other end".into()),
                Some(Err(error)) => lost(format!("lost: {error}")),
            }));
        }
    }
}
