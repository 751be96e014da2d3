//! A hub that the test plays, frame by frame.

use std::time::Instant;

use futures_util::{SinkExt, StreamExt};
use lanyard_protocol::{
    Additions, AgentSecret, AgentToken, CloseCode, Command, HubHandshake, Introduction, Message,
    SUBPROTOCOL, Session, Welcome,
};
use lanyard_tests::{Minted, Sdk, random, within};
use tokio::net::{TcpListener, TcpStream};
use tokio_tungstenite::{
    WebSocketStream, accept_hdr_async,
    tungstenite::handshake::server::{Request, Response},
};

use super::driver::{Driver, Setup};

pub struct Stage {
    listener: TcpListener,
    secret: AgentSecret,
    pub agent: Driver,
}

pub struct Link {
    pub socket: WebSocketStream<TcpStream>,
    session: Session,
    pub hello: Introduction,
}

#[derive(Debug, PartialEq)]
pub enum Seen {
    Started(String),
    /// The command, `at`, `data` and `stderr`.
    Output(String, u64, Vec<u8>, bool),
    Progress(Option<u64>, Option<String>),
    Result(String, Option<u64>),
    Catalog(Vec<u8>),
    Pong,
}

pub fn command<'a>(id: &'a str, name: &'a str) -> Message<'a> {
    Message::Command(Command::new(id, name, &[0xc0], 600_000))
}

/// The next agent to dial.
pub async fn upgrade(listener: &TcpListener) -> WebSocketStream<TcpStream> {
    let (stream, _) = within("a dial", listener.accept()).await.unwrap();
    let agree = |_: &Request, mut response: Response| {
        response.headers_mut().insert("sec-websocket-protocol", SUBPROTOCOL.parse().unwrap());
        Ok(response)
    };
    accept_hdr_async(stream, agree).await.unwrap()
}

impl Stage {
    pub async fn new(sdk: Sdk) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let secret = AgentSecret::from_entropy(&random());
        let token = AgentToken::from_entropy(&random()).expose().into();
        let web =
            Minted { id: "a".into(), name: "a".into(), token, secret: secret.expose().into() };
        let url = format!("ws://{}", listener.local_addr().unwrap());
        Self { listener, secret, agent: Setup::new(sdk, &url, &web).start() }
    }

    /// As a hub that knows no addition.
    pub async fn welcome(&self) -> Link {
        self.welcome_with(Additions::default()).await
    }

    pub async fn welcome_with(&self, additions: Additions) -> Link {
        self.welcome_as(|welcome| welcome.additions = additions).await
    }

    /// With every addition, unless `change` says otherwise.
    pub async fn welcome_as(&self, change: impl FnOnce(&mut Welcome)) -> Link {
        let mut socket = upgrade(&self.listener).await;
        let (handshake, challenge) = HubHandshake::start(&self.secret, random());
        socket.send(challenge.into()).await.unwrap();
        let hello = socket.next().await.unwrap().unwrap().into_data();
        let (session, hello) = handshake.accept(&hello, Instant::now()).unwrap();
        let mut link = Link { socket, session, hello };
        let mut welcome = Welcome::new("agt_1", 600_000, 1 << 20);
        welcome.additions = Additions::ALL;
        change(&mut welcome);
        link.send(&Message::Welcome(welcome)).await;
        link
    }
}

impl Link {
    pub fn seal(&mut self, message: &Message<'_>) -> Vec<u8> {
        self.session.send(message, Instant::now())
    }

    pub async fn send(&mut self, message: &Message<'_>) {
        let frame = self.seal(message);
        self.socket.send(frame.into()).await.unwrap();
    }

    /// Reads until `pick` takes a message.
    pub async fn receive<T>(&mut self, pick: impl Fn(Message<'_>) -> Option<T>) -> T {
        loop {
            let frame = within("a frame", self.socket.next()).await.unwrap().unwrap().into_data();
            let message = self.session.receive(&frame, Instant::now()).unwrap();
            if let Some(picked) = message.and_then(&pick) {
                return picked;
            }
        }
    }

    /// The next frame that concerns a command or the catalogue, or a pong.
    pub async fn next(&mut self) -> Seen {
        self.receive(|message| {
            Some(match message {
                Message::Started(it) => Seen::Started(it.id.into()),
                Message::Output(it) => Seen::Output(it.id.into(), it.at, it.data.into(), it.stderr),
                Message::Progress(it) => Seen::Progress(it.done, it.message.map(Into::into)),
                Message::Result(it) => Seen::Result(it.id.into(), it.output),
                Message::Catalog(it) => Seen::Catalog(it.commands.into()),
                Message::Pong => Seen::Pong,
                _ => return None,
            })
        })
        .await
    }

    /// Asserts that the agent has sent nothing more, and has read all that was sent to it.
    pub async fn expect_quiet(&mut self) {
        self.send(&Message::Ping).await;
        assert_eq!(self.next().await, Seen::Pong);
    }

    pub async fn bye(&mut self) -> CloseCode {
        self.receive(|message| if let Message::Bye(bye) = message { Some(bye.code) } else { None })
            .await
    }

    /// The id of the next result, and whether it says "cancelled".
    pub async fn result(&mut self) -> (String, bool) {
        self.receive(|message| match message {
            Message::Result(result) => Some((result.id.into(), result.cancelled)),
            _ => None,
        })
        .await
    }
}
