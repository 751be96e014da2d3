//! Bare connections, and crowds of them that do nothing but keep their heartbeat.

use std::{
    sync::LazyLock,
    time::{Duration, Instant},
};

use futures_util::{StreamExt, stream};
use lanyard_protocol::{
    Additions, AgentHandshake, Catalog, CatalogEntry, CloseCode, DEFAULT_HEARTBEAT_MS,
    Introduction, Message, SUBPROTOCOL, Session,
};
use lanyard_tests::{Minted, json, random, within};
use tokio::{task::JoinSet, time};

use crate::{
    nats::NatsClient,
    wire::{Address, Wire},
};

/// Handshakes in flight while a fleet connects.
pub const CONNECTING: usize = 64;
const HEARTBEAT: Duration = Duration::from_millis(DEFAULT_HEARTBEAT_MS as u64);

/// Twenty commands in about 8 KiB, which every agent shares.
static CATALOG: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let names = Vec::from_iter((0..20).map(|number| format!("command-{number:02}")));
    let description = "Does one thing. ".repeat(8);
    let field = json!({"type": "string", "description": "Says how to do it. ".repeat(4)});
    let schema = json!({"type": "object", "properties": {"a": field, "b": field}}).to_string();
    let entries = names.iter().map(|name| {
        let mut entry = CatalogEntry::new(name);
        (entry.description, entry.input_schema) = (Some(&*description), Some(&*schema));
        entry
    });
    Catalog::encode(&Vec::from_iter(entries))
});

/// What a [`BareAgent`] says in its `hello`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Manner {
    /// No additions.
    Plain,
    /// Every addition and a catalogue, as the SDK does.
    Full,
}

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
        Self::connect_as(Manner::Plain, address, agent).await
    }

    pub async fn connect_as(manner: Manner, address: &Address, agent: &Minted) -> Self {
        let bearer = format!("Bearer {}", agent.token);
        let headers = [("authorization", &*bearer), ("sec-websocket-protocol", SUBPROTOCOL)];
        let mut wire = Wire::open(address, "/v1/connect", &headers).await;
        // As much as the SDK says of itself, since the hub stores it.
        let info =
            [("sdk", "rust/0.1.0"), ("os", "linux"), ("arch", "x86_64"), ("host", &agent.name)];
        let mut introduction = Introduction::new(random());
        introduction.info = info.map(|(key, value)| (key.into(), value.into())).into();
        if manner == Manner::Full {
            static DIGEST: LazyLock<[u8; 32]> = LazyLock::new(|| Catalog::new(&CATALOG).digest());
            (introduction.additions, introduction.catalog) = (Additions::ALL, Some(*DIGEST));
            (introduction.dial, introduction.stream) = (Some(1), Some(random()));
        }
        let secret = agent.secret.parse().expect("a well-formed secret");
        let handshake = AgentHandshake::new(&secret, random(), introduction);
        let answer = handshake.answer(&wire.receive().await, Instant::now());
        let (session, hello) = answer.expect("the challenge verifies");
        wire.send(hello).await;
        let mut agent = Self { wire, session };
        let asked = agent.receive(|message| match message {
            Message::Welcome(welcome) => Some(welcome.send_catalog),
            _ => None,
        });
        if asked.await {
            agent.send(&Message::Catalog(Catalog::new(&CATALOG))).await;
        }
        agent
    }

    pub async fn send(&mut self, message: &Message<'_>) {
        self.wire.send(self.session.send(message, Instant::now())).await;
    }

    /// Expects a message that `read` makes something of.
    pub async fn receive<T>(&mut self, read: impl FnOnce(&Message<'_>) -> Option<T>) -> T {
        let frame = self.wire.receive().await;
        let message = self.session.receive(&frame, Instant::now()).expect("the frame verifies");
        message.as_ref().and_then(read).unwrap_or_else(|| panic!("the hub sent {message:?}"))
    }

    /// Expects the signed `bye` of a revocation, and then the close.
    pub async fn revoked(mut self) {
        self.expect(|it| matches!(it, Message::Bye(bye) if bye.code == CloseCode::REVOKED)).await;
        assert_eq!(self.wire.next().await, None, "the close follows the bye");
    }

    async fn expect(&mut self, wanted: fn(&Message<'_>) -> bool) {
        self.receive(|message| wanted(message).then_some(())).await;
    }
}

impl Client for BareAgent {
    async fn ping(&mut self) {
        self.send(&Message::Ping).await;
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
