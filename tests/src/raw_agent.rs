//! An agent that does only what its test tells it to, frame by frame.

use std::time::Instant;

use lanyard_protocol::{
    AgentHandshake, CloseCode, CommandResult, Due, Event, Events, Introduction, Message, Session,
    StreamId,
};
use serde::Serialize;
use serde_json::Value;

use crate::{Frame, Incoming, Minted, Socket, frame::owned, within};

/// One MessagePack value.
pub fn pack(value: &impl Serialize) -> Vec<u8> {
    rmp_serde::to_vec_named(value).expect("the value has a MessagePack form")
}

pub fn random<const N: usize>() -> [u8; N] {
    std::array::from_fn(|_| fastrand::u8(..))
}

/// The `hello` of a new process that only sends events.
pub fn send_only() -> Introduction {
    let mut hello = Introduction::new(random());
    hello.send_only = true;
    hello
}

/// While it waits for a frame it keeps the heartbeat going; at other times it is silent.
#[derive(Debug)]
pub struct RawAgent {
    /// For bytes that the session would never make.
    pub socket: Socket,
    pub instance: [u8; 16],
    /// The stream and number that [`emit`](Self::emit) uses next.
    pub stream: StreamId,
    pub next: u64,
    session: Session,
}

impl RawAgent {
    /// A welcomed connection of a new instance.
    pub async fn connect(url: &str, agent: &Minted) -> Self {
        Self::connect_as(url, agent, Introduction::new(random())).await
    }

    pub async fn connect_as(url: &str, agent: &Minted, introduction: Introduction) -> Self {
        Self::welcomed(Self::challenged(url, agent, introduction).await).await
    }

    /// By way of a trusted proxy, which says that it comes from `address`.
    pub async fn connect_from(
        url: &str,
        agent: &Minted,
        introduction: Introduction,
        address: &str,
    ) -> Self {
        let socket = Socket::open_from(url, &agent.token, address).await;
        Self::welcomed(Self::challenged_on(socket, agent, introduction).await).await
    }

    async fn welcomed((mut raw, hello): (Self, Vec<u8>)) -> Self {
        raw.socket.send(hello).await;
        let frame = raw.receive().await;
        assert!(matches!(frame, Frame::Welcome { .. }), "expected welcome, not {frame:?}");
        raw
    }

    /// A new connection of the same instance, which goes on with the same stream.
    pub async fn reconnect(&self, url: &str, agent: &Minted) -> Self {
        let raw = Self::connect_as(url, agent, Introduction::new(self.instance)).await;
        Self { stream: self.stream, next: self.next, ..raw }
    }

    /// Stops halfway through the handshake, and returns the `hello` that is yet to be sent.
    pub async fn challenged(
        url: &str,
        agent: &Minted,
        introduction: Introduction,
    ) -> (Self, Vec<u8>) {
        let socket = Socket::open(url, &agent.token).await;
        let socket = socket.unwrap_or_else(|reply| panic!("refused: {}", reply.text));
        Self::challenged_on(socket, agent, introduction).await
    }

    async fn challenged_on(
        mut socket: Socket,
        agent: &Minted,
        introduction: Introduction,
    ) -> (Self, Vec<u8>) {
        let instance = introduction.instance;
        let secret = agent.secret.parse().expect("a well-formed secret");
        let answer = AgentHandshake::new(&secret, random(), introduction)
            .answer(&socket.frame().await, Instant::now());
        let (session, hello) = answer.expect("the challenge verifies");
        (Self { socket, instance, stream: random(), next: 1, session }, hello)
    }

    /// Signs the next frame without sending it.
    pub fn seal(&mut self, message: &Message<'_>) -> Vec<u8> {
        self.session.send(message, Instant::now())
    }

    /// Signs an `events` frame on this agent's stream, numbered from `first`.
    pub fn seal_events(&mut self, first: u64, events: &[(&str, Vec<u8>)]) -> Vec<u8> {
        let items = events.iter().map(|(name, data)| Event { name, time_ms: 1_000, data });
        self.seal(&Message::Events(Events::new(self.stream, first, items.collect())))
    }

    /// Says whether the socket took the frame.
    pub async fn send(&mut self, message: &Message<'_>) -> bool {
        let frame = self.seal(message);
        self.socket.send(frame).await
    }

    /// Sends the next events in one frame, and says whether the socket took it.
    pub async fn send_events(&mut self, name: &str, data: &[Value]) -> bool {
        let events: Vec<_> = data.iter().map(|data| (name, pack(data))).collect();
        let frame = self.seal_events(self.next, &events);
        self.next += data.len() as u64;
        self.socket.send(frame).await
    }

    /// Sends the next event, and expects it to be acknowledged.
    pub async fn emit(&mut self, name: &str, data: &Value) {
        self.emit_all(name, std::slice::from_ref(data)).await;
    }

    pub async fn emit_all(&mut self, name: &str, data: &[Value]) {
        self.send_events(name, data).await;
        self.expect_ack(self.next - 1).await;
    }

    /// Sends a successful result, and expects it to be acknowledged.
    pub async fn answer(&mut self, id: &str, data: &Value) {
        self.report(CommandResult::new(id, &pack(data), None)).await;
    }

    pub async fn report(&mut self, result: CommandResult<'_>) {
        let id = result.id.to_owned();
        self.send(&Message::Result(result)).await;
        assert_eq!(self.receive().await, Frame::ResultAck(id));
    }

    /// Shows that the connection is alive and that the hub has sent nothing else so far.
    pub async fn ping(&mut self) {
        self.send(&Message::Ping).await;
        assert_eq!(within("a pong", self.receive_any()).await, Frame::Pong);
    }

    /// The next frame other than a ping or pong.
    pub async fn receive(&mut self) -> Frame {
        within("a frame from the hub", async {
            loop {
                match self.receive_any().await {
                    Frame::Pong => {}
                    frame => return frame,
                }
            }
        })
        .await
    }

    /// Expects nothing but acknowledgements until one covers `number`.
    pub async fn expect_ack(&mut self, number: u64) {
        loop {
            match self.receive().await {
                Frame::Ack { stream, through } if stream == self.stream && through >= number => {
                    return;
                }
                Frame::Ack { .. } => {}
                other => panic!("expected an ack of event {number}, not {other:?}"),
            }
        }
    }

    /// Expects a command, and returns its id.
    pub async fn expect_command(&mut self) -> String {
        match self.receive().await {
            Frame::Command { id, .. } => id,
            other => panic!("expected a command, not {other:?}"),
        }
    }

    /// Expects a signed `bye` with `code` and then a close with the same, after acknowledgements
    /// at most. Returns the `retry_ms`.
    pub async fn expect_bye(&mut self, code: CloseCode) -> Option<u64> {
        loop {
            match self.receive().await {
                Frame::Ack { .. } => {}
                Frame::Bye { code: said, retry_ms, .. } if said == code => {
                    assert_eq!(self.receive().await, Frame::Closed(Some(code.0)));
                    return retry_ms;
                }
                other => panic!("expected bye with {code:?}, not {other:?}"),
            }
        }
    }

    async fn receive_any(&mut self) -> Frame {
        loop {
            if self.session.due(Instant::now()) == Some(Due::Ping) {
                self.send(&Message::Ping).await;
            }
            let tick = self.session.heartbeat() / 4;
            let bytes = match tokio::time::timeout(tick, self.socket.receive()).await {
                Ok(Incoming::Frame(bytes)) => bytes,
                Ok(Incoming::Closed(code)) => return Frame::Closed(code),
                // The hub may be paused, but must not find this end silent when it wakes.
                Err(_) if self.session.due(Instant::now()) == Some(Due::GiveUp) => {
                    self.send(&Message::Ping).await;
                    continue;
                }
                Err(_) => continue,
            };
            match self.session.receive(&bytes, Instant::now()).expect("the hub's frame verifies") {
                Some(Message::Ping) => drop(self.send(&Message::Pong).await),
                Some(message) => return owned(message),
                None => panic!("the hub sent a frame of the unknown kind {}", bytes[0]),
            }
        }
    }
}
