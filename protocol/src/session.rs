//! A connection after `hello`: nonces, which frames may come, and liveness.

use std::{
    fmt,
    time::{Duration, Instant},
};

use crate::{DEFAULT_HEARTBEAT_MS, Message, Violation, frame::Direction, keys::Key};

/// Keeps a peer's `heartbeat_ms` of 0 from turning into a busy loop.
const MIN_HEARTBEAT_MS: u32 = 10;

/// One end of a connection. Frames must reach the wire in the order that [`send`](Self::send)
/// returned them, and the connection must be closed on the first [`Violation`].
pub struct Session {
    end: End,
    outgoing: Direction,
    incoming: Direction,
    welcomed: bool,
    reading: bool,
    heartbeat_ms: u32,
    sent_at: Instant,
    heard_at: Instant,
    pinged_at: Instant,
}

/// What [`Session::due`] asks of its caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Due {
    /// Send [`Message::Ping`].
    Ping,
    /// The peer is gone: close with [`CloseCode::SILENT`](crate::CloseCode::SILENT).
    GiveUp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum End {
    Hub,
    Agent,
}

impl Session {
    pub(crate) fn new(end: End, outgoing: &Key, incoming: &Key, now: Instant) -> Self {
        Self {
            end,
            // Nonce 0 went to `challenge` and `hello`.
            outgoing: Direction::new(outgoing, 1),
            incoming: Direction::new(incoming, 1),
            welcomed: false,
            reading: true,
            heartbeat_ms: DEFAULT_HEARTBEAT_MS,
            sent_at: now,
            heard_at: now,
            pinged_at: now,
        }
    }

    /// Signs `message` as the next frame.
    pub fn send(&mut self, message: &Message<'_>, now: Instant) -> Vec<u8> {
        match message {
            Message::Welcome(welcome) => self.welcome(welcome.heartbeat_ms),
            Message::Ping => self.pinged_at = now,
            _ => {}
        }
        self.sent_at = now;
        message.seal(&mut self.outgoing)
    }

    /// Verifies and parses the peer's next frame; `None` is a kind from a later version, to be
    /// ignored. The caller answers [`Message::Ping`] with [`Message::Pong`].
    pub fn receive<'a>(
        &mut self,
        frame: &'a [u8],
        now: Instant,
    ) -> Result<Option<Message<'a>>, Violation> {
        let message = Message::parse(&self.incoming.open(frame)?, self.end)?;
        match (&message, self.welcomed) {
            (Some(Message::Welcome(welcome)), false) => self.welcome(welcome.heartbeat_ms),
            (Some(Message::Welcome(_)), true) => {
                return Err(Violation::Malformed("a second welcome"));
            }
            (Some(Message::Bye(_)), false) | (_, true) => {}
            (_, false) => return Err(Violation::Malformed("a frame before welcome")),
        }
        self.heard_at = now;
        Ok(message)
    }

    /// Tells the session that its caller has stopped or resumed reading, to push back on the
    /// peer. Meanwhile the peer is not blamed for silence, and is pinged because its own pings go
    /// unanswered.
    pub fn set_reading(&mut self, reading: bool, now: Instant) {
        if reading && !self.reading {
            self.heard_at = now;
        }
        self.reading = reading;
    }

    /// When to call [`due`](Self::due) next. Any other call may move it.
    pub fn deadline(&self) -> Instant {
        match self.ping_at() {
            Some(ping) if self.reading => ping.min(self.give_up_at()),
            Some(ping) => ping,
            None => self.give_up_at(),
        }
    }

    /// What the passing of time requires, if anything.
    pub fn due(&self, now: Instant) -> Option<Due> {
        if self.reading && now >= self.give_up_at() {
            return Some(Due::GiveUp);
        }
        self.ping_at().is_some_and(|at| now >= at).then_some(Due::Ping)
    }

    /// The heartbeat in force.
    pub fn heartbeat(&self) -> Duration {
        Duration::from_millis(self.heartbeat_ms.into())
    }

    fn welcome(&mut self, heartbeat_ms: u32) {
        self.welcomed = true;
        self.heartbeat_ms = heartbeat_ms.max(MIN_HEARTBEAT_MS);
    }

    fn give_up_at(&self) -> Instant {
        self.heard_at + self.heartbeat() * 5 / 2
    }

    fn ping_at(&self) -> Option<Instant> {
        let quiet_since = match self.end {
            _ if !self.reading => self.sent_at,
            End::Agent if self.welcomed => self.sent_at.min(self.heard_at).max(self.pinged_at),
            _ => return None,
        };
        Some(quiet_since + self.heartbeat())
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session")
            .field("end", &self.end)
            .field("welcomed", &self.welcomed)
            .finish_non_exhaustive()
    }
}
