//! What lies between the transport and tungstenite, so that an idle socket needs almost no memory.
//!
//! tungstenite's read buffer is allocated for good, and none of its buffers ever shrink. So it gets
//! a tiny one, and [`Framing`] reads in bulk for it. That also follows the frame headers as they
//! pass: between messages tungstenite holds no state, and can be replaced by a fresh one.

use std::{
    io::{self, Cursor},
    mem::MaybeUninit,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::{Buf, Bytes};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_tungstenite::tungstenite::protocol::frame::{FrameHeader, coding::OpCode};

use crate::base::Transport;

const READ_BYTES: usize = 16 << 10;
const MAX_HEADER_BYTES: usize = 14;

pub(super) struct Framing {
    transport: Transport,
    /// Read from the transport and not yet passed on.
    spill: Bytes,
    pub(super) frames: Frames,
    /// Set by every write that the transport takes.
    pub(super) wrote: bool,
}

/// How far the bytes that were passed on reach into a message.
#[derive(Default)]
pub(super) struct Frames {
    header: [u8; MAX_HEADER_BYTES],
    header_length: usize,
    payload_left: u64,
    fragmented: bool,
    /// What the headers of the latest message have announced so far.
    announced: u64,
    /// A message that announces more is an error of the kind `FileTooLarge`.
    pub(super) limit: u64,
    /// The payload that has passed since this was last reset.
    pub(super) passed: usize,
}

impl Frames {
    pub(super) fn between_messages(&self) -> bool {
        self.header_length == 0 && self.payload_left == 0 && !self.fragmented
    }

    /// Follows `bytes` up to the end of the first frame, and returns how many that were. Going no
    /// further keeps a later frame's error from hiding this one.
    pub(super) fn follow(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut used = 0;
        if self.payload_left == 0 {
            let known = self.header_length;
            let taken = bytes.len().min(MAX_HEADER_BYTES - known);
            self.header[known..][..taken].copy_from_slice(&bytes[..taken]);
            let mut cursor = Cursor::new(&self.header[..known + taken]);
            let parsed = FrameHeader::parse(&mut cursor);
            let Some((header, length)) = parsed.map_err(|_| io::ErrorKind::InvalidData)? else {
                self.header_length += taken;
                return Ok(taken);
            };
            used = cursor.position() as usize - known;
            (self.header_length, self.payload_left) = (0, length);
            self.announce(&header, length)?;
        }
        let payload = (bytes.len() - used).min(self.payload_left.try_into().unwrap_or(usize::MAX));
        self.payload_left -= payload as u64;
        self.passed = self.passed.saturating_add(payload);
        Ok(used + payload)
    }

    fn announce(&mut self, header: &FrameHeader, length: u64) -> io::Result<()> {
        if matches!(header.opcode, OpCode::Control(_)) {
            return if length > 125 { Err(io::ErrorKind::InvalidData.into()) } else { Ok(()) };
        }
        self.announced = length.saturating_add(if self.fragmented { self.announced } else { 0 });
        self.fragmented = !header.is_final;
        if self.announced > self.limit { Err(io::ErrorKind::FileTooLarge.into()) } else { Ok(()) }
    }
}

impl Framing {
    /// `unread` comes before anything from `transport`.
    pub(super) fn new(transport: Transport, unread: Bytes, limit: usize) -> Self {
        let frames = Frames { limit: limit as u64, ..Frames::default() };
        Self { transport, spill: unread, frames, wrote: false }
    }

    pub(super) fn into_transport(self) -> Transport {
        self.transport
    }

    fn pass_on(frames: &mut Frames, bytes: &[u8], out: &mut ReadBuf<'_>) -> io::Result<usize> {
        if bytes.is_empty() {
            return Ok(0);
        }
        let count = frames.follow(&bytes[..bytes.len().min(out.remaining())])?;
        out.put_slice(&bytes[..count]);
        Ok(count)
    }
}

impl AsyncRead for Framing {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        if this.spill.is_empty() {
            let mut space = [MaybeUninit::uninit(); READ_BYTES];
            let mut fresh = ReadBuf::uninit(&mut space);
            ready!(Pin::new(&mut this.transport).poll_read(cx, &mut fresh))?;
            let count = Self::pass_on(&mut this.frames, fresh.filled(), out)?;
            this.spill = Bytes::copy_from_slice(&fresh.filled()[count..]);
            return Poll::Ready(Ok(()));
        }
        // A flood of tiny frames must yield to other connections, as reads from a socket do.
        ready!(tokio::task::coop::poll_proceed(cx)).made_progress();
        let count = Self::pass_on(&mut this.frames, &this.spill, out)?;
        this.spill.advance(count);
        if this.spill.is_empty() {
            this.spill = Bytes::new();
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Framing {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = ready!(Pin::new(&mut self.transport).poll_write(cx, bytes));
        self.wrote = true;
        Poll::Ready(written)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.transport).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.transport).poll_shutdown(cx)
    }
}
