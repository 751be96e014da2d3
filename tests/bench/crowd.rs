//! Many connections that do nothing but keep their heartbeat.

use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use lanyard_protocol::{
    AgentHandshake, CloseCode, DEFAULT_HEARTBEAT_MS, Introduction, Message, SUBPROTOCOL, Session,
};
use lanyard_tests::{Minted, random, within};
use tokio::{task::JoinSet, time};

use crate::{
    nats::NatsClient,
    wire::{Address, Wire},
};

/// Handshakes in flight while a fleet connects.
pub const CONNECTING: usize = 64;
const HEARTBEAT: Duration = Duration::from_millis(DEFAULT_HEARTBEAT_MS as u64);

pub trait Client: Send + 'static {
    /// Waits for the answer.
    fn ping(&mut self) -> impl Future<Output = ()> + Send;
}

impl Client for NatsClient {
    async fn ping(&mut self) {
        NatsClient::ping(self).await;
    }
}

/// The hub's counterpart of [`NatsClient`]. Unlike the SDK it pings when it is told to.
pub struct BareAgent {
    wire: Wire,
    session: Session,
}

impl BareAgent {
    /// Returns once it is welcomed.
    pub async fn connect(address: &Address, agent: &Minted) -> Self {
        let bearer = format!("Bearer {}", agent.token);
        let headers = [("authorization", &*bearer), ("sec-websocket-protocol", SUBPROTOCOL)];
        let mut wire = Wire::open(address, "/v1/connect", &headers).await;
        // As much as the SDK says of itself, since the hub stores it.
        let info =
            [("sdk", "rust/0.1.0"), ("os", "linux"), ("arch", "x86_64"), ("host", &agent.name)];
        let mut introduction = Introduction::new(random());
        introduction.info = info.map(|(key, value)| (key.into(), value.into())).into();
        let secret = agent.secret.parse().expect("a well-formed secret");
        let handshake = AgentHandshake::new(&secret, random(), introduction);
        let answer = handshake.answer(&wire.receive().await, Instant::now());
        let (session, hello) = answer.expect("the challenge verifies");
        wire.send(hello).await;
        let mut agent = Self { wire, session };
        agent.expect(|message| matches!(message, Message::Welcome(_))).await;
        agent
    }

    /// Expects the signed `bye` of a revocation, and then the close.
    pub async fn revoked(mut self) {
        self.expect(|it| matches!(it, Message::Bye(bye) if bye.code == CloseCode::REVOKED)).await;
        assert_eq!(self.wire.next().await, None, "the close follows the bye");
    }

    async fn expect(&mut self, wanted: fn(&Message<'_>) -> bool) {
        let frame = self.wire.receive().await;
        let message = self.session.receive(&frame, Instant::now()).expect("the frame verifies");
        assert!(message.as_ref().is_some_and(wanted), "the hub sent {message:?}");
    }
}

impl Client for BareAgent {
    async fn ping(&mut self) {
        self.wire.send(self.session.send(&Message::Ping, Instant::now())).await;
        self.expect(|message| matches!(message, Message::Pong)).await;
    }
}

/// Makes a connection for each of `items`, `at_once` at a time.
pub async fn connect<I, C>(
    items: impl IntoIterator<Item = I>,
    at_once: usize,
    connect: impl AsyncFn(I) -> C,
) -> Vec<C> {
    let connecting = stream::iter(items).map(|item| within("a connection", connect(item)));
    connecting.buffer_unordered(at_once).collect().await
}

pub struct Crowd(JoinSet<()>);

impl Crowd {
    /// Pings are spread evenly over the heartbeat, as in a fleet that came up over time. In bunches
    /// they would cost the server fewer wake-ups.
    pub fn keep(clients: Vec<impl Client>) -> Self {
        let (start, count) = (time::Instant::now(), clients.len() as u32);
        let beats = clients.into_iter().zip(0..).map(|(mut client, index)| async move {
            let mut beat = time::interval_at(start + HEARTBEAT * index / count, HEARTBEAT);
            loop {
                beat.tick().await;
                client.ping().await;
            }
        });
        Self(beats.collect())
    }

    /// Expects that no ping has found its connection closed.
    pub fn check(&mut self) {
        assert!(self.0.try_join_next().is_none(), "the server dropped an idle connection");
    }
}
