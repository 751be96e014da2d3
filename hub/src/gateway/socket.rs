//! A WebSocket that carries frames, and gives back the memory that large ones took.

use std::{
    io,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use futures_util::{FutureExt, SinkExt, StreamExt};
use lanyard_protocol::{CloseCode, MAX_HELLO_BYTES};
use tokio::io::AsyncWriteExt;
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        Error as WsError, Message,
        error::ProtocolError,
        protocol::{CloseFrame, Role, WebSocketConfig},
    },
};

use super::framing::Framing;
use crate::{
    base::{Transport, text::clip},
    model::Farewell,
};

const IDLE_BUFFER_BYTES: usize = 512;
/// This much of an unfinished message shows that the peer is slow rather than gone.
const PROGRESS_BYTES: usize = 16 << 10;
/// What may wait to be written beside one frame of the largest size.
const BACKLOG_BYTES: usize = 1 << 20;
const MAX_CLOSE_REASON_BYTES: usize = 123;
/// How long a peer has to take its last frames.
const LINGER: Duration = Duration::from_secs(1);

pub(super) const CLOSED: Farewell = Farewell::new(CloseCode::NORMAL, "closed");
pub(super) const SLOW_READER: Farewell = Farewell::new(CloseCode::SLOW_READER, "slow_reader");
const TEXT: Farewell = Farewell::malformed("a frame is a binary message, and this was text");
const MALFORMED: Farewell = Farewell::malformed("the WebSocket's own framing is broken");
const LOST: Farewell = Farewell::new(CloseCode::NORMAL, "connection_lost");
const TOO_LARGE: Farewell = Farewell::new(CloseCode::TOO_LARGE, "frame_too_large");

pub(super) struct Socket {
    /// `None` only while it is being replaced.
    stream: Option<WebSocketStream<Framing>>,
    max_backlog: usize,
    /// Queued since everything was last written.
    backlog: usize,
    /// Whether tungstenite's buffers may have grown.
    grown: bool,
}

pub(super) enum Incoming {
    Frame(Bytes),
    /// A good part of a frame.
    Progress,
    /// It has been answered, and proves nothing.
    Control,
}

impl Socket {
    /// It takes nothing larger than a `hello` until it is told to.
    pub(super) fn new(transport: Transport, unread: Bytes) -> Self {
        let mut socket =
            Self { stream: None, max_backlog: MAX_HELLO_BYTES, backlog: 0, grown: false };
        socket.start(Framing::new(transport, unread, MAX_HELLO_BYTES));
        socket
    }

    /// Call it right after a frame was received, when nothing is waiting to be written.
    pub(super) fn allow(&mut self, max_frame_bytes: usize) {
        self.max_backlog = max_frame_bytes + BACKLOG_BYTES;
        self.stream().get_mut().frames.limit = max_frame_bytes as u64;
        self.renew();
    }

    pub(super) fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Incoming, Farewell>> {
        let polled = self.stream().poll_next_unpin(cx);
        let frames = &mut self.stream().get_mut().frames;
        Poll::Ready(match polled {
            Poll::Ready(Some(Ok(Message::Binary(frame)))) => {
                frames.passed = 0;
                self.grown |= frame.len() > IDLE_BUFFER_BYTES / 2;
                Ok(Incoming::Frame(frame))
            }
            Poll::Ready(Some(Ok(Message::Ping(payload) | Message::Pong(payload)))) => {
                frames.passed = frames.passed.saturating_sub(payload.len());
                // Its answer may be waiting to be written.
                self.backlog += 1;
                Ok(Incoming::Control)
            }
            Poll::Ready(Some(Ok(Message::Close(_)))) => Err(CLOSED),
            Poll::Ready(Some(Ok(Message::Text(_) | Message::Frame(_)))) => Err(TEXT),
            Poll::Ready(Some(Err(error))) => Err(farewell(&error)),
            Poll::Ready(None) => Err(LOST),
            Poll::Pending if frames.passed >= PROGRESS_BYTES => {
                frames.passed = 0;
                Ok(Incoming::Progress)
            }
            Poll::Pending if frames.between_messages() && self.grown && self.backlog == 0 => {
                self.renew();
                // The new stream has yet to ask to be woken.
                return self.poll_receive(cx);
            }
            Poll::Pending => return Poll::Pending,
        })
    }

    /// Queues `frame`. [`poll_flush`](Self::poll_flush) writes it.
    pub(super) fn send(&mut self, frame: Vec<u8>) -> Result<(), Farewell> {
        self.backlog += frame.len();
        self.grown |= self.backlog > IDLE_BUFFER_BYTES;
        let queued = self.stream().start_send_unpin(Message::Binary(frame.into()));
        queued.map_err(|error| farewell(&error))?;
        if self.backlog > self.max_backlog { Err(SLOW_READER) } else { Ok(()) }
    }

    pub(super) fn is_flushed(&self) -> bool {
        self.backlog == 0
    }

    pub(super) fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Farewell>> {
        if self.backlog > 0 {
            ready!(self.stream().poll_flush_unpin(cx)).map_err(|error| farewell(&error))?;
            self.backlog = 0;
        }
        Poll::Ready(Ok(()))
    }

    /// Whether the peer has taken any bytes since the last call.
    pub(super) fn made_headway(&mut self) -> bool {
        std::mem::take(&mut self.stream().get_mut().wrote)
    }

    pub(super) async fn close(mut self, farewell: Farewell) {
        let Some(mut stream) = self.stream.take() else { return };
        let closing = async {
            let reason = clip(&farewell.explanation(), MAX_CLOSE_REASON_BYTES).into();
            let frame = CloseFrame { code: farewell.code.0.into(), reason };
            if stream.close(Some(frame)).await.is_err() {
                // The peer may have closed first, and its answer be waiting.
                stream.flush().await.map_err(io::Error::other)?;
            }
            // Closing with unread bytes would reset the connection, and could cost the peer the
            // `bye`.
            let mut transport = stream.into_inner().into_transport();
            transport.shutdown().await?;
            tokio::io::copy(&mut transport, &mut tokio::io::sink()).await
        };
        let _ = tokio::time::timeout(LINGER, closing).await;
    }

    fn renew(&mut self) {
        if let Some(old) = self.stream.take() {
            self.start(old.into_inner());
        }
    }

    fn start(&mut self, framing: Framing) {
        // The framing limits what comes in.
        let config = WebSocketConfig::default()
            .read_buffer_size(IDLE_BUFFER_BYTES)
            .write_buffer_size(MAX_HELLO_BYTES / 2)
            .max_write_buffer_size(2 * self.max_backlog);
        let stream = WebSocketStream::from_raw_socket(framing, Role::Server, Some(config));
        (self.stream, self.grown) = (stream.now_or_never(), false);
    }

    fn stream(&mut self) -> &mut WebSocketStream<Framing> {
        self.stream.as_mut().expect("wrapping a socket does no I/O, so it completes at once")
    }
}

fn farewell(error: &WsError) -> Farewell {
    match error {
        WsError::Io(error) if error.kind() == io::ErrorKind::FileTooLarge => TOO_LARGE,
        WsError::Io(error) if error.kind() == io::ErrorKind::InvalidData => MALFORMED,
        WsError::Protocol(ProtocolError::ResetWithoutClosingHandshake) => LOST,
        WsError::Protocol(_) | WsError::Utf8(_) => MALFORMED,
        WsError::WriteBufferFull(_) => SLOW_READER,
        _ => LOST,
    }
}
