//! What a real hub never sends, or not at a moment that a test can choose.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

use futures_util::{SinkExt, StreamExt};
use lanyard_agent::Agent;
use lanyard_protocol::{
    Ack, Additions, AgentSecret, AgentToken, CloseCode, Command, CommandRef, HubHandshake, Message,
    Refused, SUBPROTOCOL, Session, Welcome,
};
use lanyard_tests::{Minted, random, within};
use tokio::net::{TcpListener, TcpStream};
use tokio_tungstenite::{
    WebSocketStream, accept_hdr_async,
    tungstenite::{
        self,
        handshake::server::{Request, Response},
        protocol::CloseFrame,
    },
};

use super::builder;

/// A hub played by the test, and an agent that counts how often it runs the command `count`.
struct Stage {
    listener: TcpListener,
    secret: AgentSecret,
    agent: Agent,
    runs: Arc<AtomicUsize>,
}

struct Link {
    socket: WebSocketStream<TcpStream>,
    session: Session,
}

/// The next agent to dial.
#[allow(clippy::result_large_err, reason = "tungstenite chooses the type")]
pub(super) async fn upgrade(listener: &TcpListener) -> WebSocketStream<TcpStream> {
    let (stream, _) = within("a dial", listener.accept()).await.unwrap();
    let agree = |_: &Request, mut response: Response| {
        response.headers_mut().insert("sec-websocket-protocol", SUBPROTOCOL.parse().unwrap());
        Ok(response)
    };
    accept_hdr_async(stream, agree).await.unwrap()
}

impl Stage {
    async fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let secret = AgentSecret::from_entropy(&random());
        let token = AgentToken::from_entropy(&random()).expose().into();
        let web =
            Minted { id: "a".into(), name: "a".into(), token, secret: secret.expose().into() };
        let runs = Arc::new(AtomicUsize::new(0));
        let counter = runs.clone();
        let builder = builder(&format!("ws://{}", listener.local_addr().unwrap()), &web)
            .on_command("count", move |(): ()| {
                std::future::ready(Ok(counter.fetch_add(1, Ordering::Relaxed)))
            });
        Self { listener, secret, agent: builder.start().await.unwrap(), runs }
    }

    async fn welcome(&self) -> Link {
        self.welcome_with(Additions::default()).await
    }

    async fn welcome_with(&self, additions: Additions) -> Link {
        let mut socket = upgrade(&self.listener).await;
        let (handshake, challenge) = HubHandshake::start(&self.secret, random());
        socket.send(challenge.into()).await.unwrap();
        let hello = socket.next().await.unwrap().unwrap().into_data();
        let mut link =
            Link { socket, session: handshake.accept(&hello, Instant::now()).unwrap().0 };
        let mut welcome = Welcome::new("agt_1", 600_000, 1 << 20);
        welcome.additions = additions;
        link.send(&Message::Welcome(welcome)).await;
        link
    }
}

impl Link {
    fn seal(&mut self, message: &Message<'_>) -> Vec<u8> {
        self.session.send(message, Instant::now())
    }

    async fn send(&mut self, message: &Message<'_>) {
        let frame = self.seal(message);
        self.socket.send(frame.into()).await.unwrap();
    }

    /// Reads until `pick` takes a message.
    async fn receive<T>(&mut self, pick: impl Fn(Message<'_>) -> Option<T>) -> T {
        loop {
            let frame = within("a frame", self.socket.next()).await.unwrap().unwrap().into_data();
            let message = self.session.receive(&frame, Instant::now()).unwrap();
            if let Some(picked) = message.and_then(&pick) {
                return picked;
            }
        }
    }

    async fn bye(&mut self) -> CloseCode {
        self.receive(|message| if let Message::Bye(bye) = message { Some(bye.code) } else { None })
            .await
    }

    /// The id of the next result, and whether it says "cancelled".
    async fn result(&mut self) -> (String, bool) {
        self.receive(|message| match message {
            Message::Result(result) => Some((result.id.into(), result.cancelled)),
            _ => None,
        })
        .await
    }
}

fn count(id: &str) -> Message<'_> {
    Message::Command(Command::new(id, "count", &[0xc0], 60_000))
}

#[tokio::test]
async fn altered_reordered_or_foreign_frame_runs_nothing_and_ends_the_connection() {
    let stage = Stage::new().await;
    let mut link = stage.welcome().await;
    let intact = link.seal(&count("1"));
    let mut altered = intact.clone();
    altered[12] ^= 1;
    link.socket.send(altered.into()).await.unwrap();
    assert_eq!(link.bye().await, CloseCode::BAD_SIGNATURE);

    link = stage.welcome().await;
    link.socket.send(intact.into()).await.unwrap();
    assert_eq!(link.bye().await, CloseCode::BAD_SIGNATURE);

    link = stage.welcome().await;
    link.seal(&Message::Ping);
    link.send(&count("2")).await;
    assert_eq!(link.bye().await, CloseCode::BAD_NONCE);
    assert_eq!(stage.runs.load(Ordering::Relaxed), 0);
}

#[tokio::test]
async fn unsigned_close_code_does_not_stop_the_agent() {
    let stage = Stage::new().await;
    for code in [CloseCode::REVOKED, CloseCode::EXPIRED] {
        let frame = CloseFrame { code: code.0.into(), reason: "".into() };
        stage.welcome().await.socket.send(tungstenite::Message::Close(Some(frame))).await.unwrap();
    }
    stage.welcome().await;
}

#[tokio::test]
async fn command_that_comes_again_or_after_its_cancellation_does_not_run() {
    let stage = Stage::new().await;
    let mut link = stage.welcome().await;
    link.send(&count("twice")).await;
    link.send(&count("twice")).await;
    assert_eq!(link.result().await, ("twice".into(), false));
    link.send(&Message::ResultAck(CommandRef::new("twice"))).await;
    link.send(&count("twice")).await;

    link.send(&Message::Cancel(CommandRef::new("late"))).await;
    link.send(&count("late")).await;
    assert_eq!(link.result().await, ("late".into(), true));
    link.send(&count("last")).await;
    assert_eq!(link.result().await.0, "last");
    assert_eq!(stage.runs.load(Ordering::Relaxed), 2);
}

#[tokio::test]
async fn acks_and_refusals_settle_only_what_was_sent() {
    let stage = Stage::new().await;
    let mut link = stage.welcome().await;
    let first = stage.agent.emit("tick", &1).await.unwrap();
    let stream =
        link.receive(|m| if let Message::Events(e) = m { Some(e.stream) } else { None }).await;
    link.send(&Message::Refused(Refused::new(stream, u64::MAX, 0, "", ""))).await;
    link.send(&Message::Refused(Refused::new(stream, 2, u64::MAX, "", ""))).await;
    link.send(&Message::Ack(Ack::new(stream, u64::MAX))).await;
    within("the ack", first.acknowledged()).await.unwrap();

    stage.agent.emit("tick", &2).await.unwrap();
    link.send(&Message::Ack(Ack::new([0; 16], u64::MAX))).await;
    link.send(&count("barrier")).await;
    link.result().await;
    assert_eq!(stage.agent.stats().pending, 1);
}

#[tokio::test]
async fn shutdown_without_grace_gives_back_a_command_that_was_on_its_way() {
    let stage = Stage::new().await;
    let mut link = stage.welcome_with(Additions::ALL).await;
    link.send(&Message::Ping).await;
    link.receive(|message| matches!(message, Message::Pong).then_some(())).await;
    let hub = async {
        link.receive(|message| matches!(message, Message::Drain).then_some(())).await;
        // Longer than a timer takes to notice that no grace is left.
        tokio::time::sleep(Duration::from_millis(20)).await;
        link.send(&count("late")).await;
        link.send(&Message::Drain).await;
        link.receive(|it| matches!(it, Message::NotStarted(it) if it.id == "late").then_some(()))
            .await;
        link.send(&Message::ResultAck(CommandRef::new("late"))).await;
    };
    let (stopped, ()) = tokio::join!(stage.agent.shutdown(Duration::ZERO), hub);
    assert!(stopped.is_ok() && stage.runs.load(Ordering::Relaxed) == 0, "{stopped:?}");
}
