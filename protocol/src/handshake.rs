//! Challenge and hello.
//!
//! `hello` is signed under a key that depends on the hub's fresh random, so it proves that the
//! sender holds the secret now. `challenge` proves only that a holder of the secret once made it;
//! the hub is known to be live when its `welcome`, keyed on the agent's fresh random, verifies.

use std::{collections::BTreeMap, time::Instant};

use serde::{Deserialize, Serialize};
use serde_bytes::ByteArray;

use crate::{
    Additions, AgentSecret, Session, StreamId, Violation,
    frame::Direction,
    keys::{self, Random},
    kinds::{CHALLENGE, HELLO},
    lenient::{optional, optional_whole, or_default, texts},
    session::End,
};

/// The hub's side, between sending `challenge` and reading `hello`.
#[derive(Clone, Debug)]
pub struct HubHandshake {
    secret: AgentSecret,
    random: Random,
}

impl HubHandshake {
    /// Returns the `challenge` frame to send. `random` must be fresh and unpredictable.
    pub fn start(secret: &AgentSecret, random: [u8; 32]) -> (Self, Vec<u8>) {
        let frame =
            Direction::new(&keys::challenge(secret), 0).seal(CHALLENGE, &Challenge { random });
        (Self { secret: secret.clone(), random }, frame)
    }

    /// Whether `frame` is signed as this connection's `hello`, whatever it holds. If so, a
    /// [`Violation::Malformed`] from [`accept`](Self::accept) is the agent's own doing.
    pub fn is_signed(&self, frame: &[u8]) -> bool {
        Direction::new(&keys::hello(&self.secret, &self.random), 0).open(frame).is_ok()
    }

    /// Verifies `hello`. The session's first frame is then `welcome`, or `bye` to refuse.
    pub fn accept(self, frame: &[u8], now: Instant) -> Result<(Session, Introduction), Violation> {
        let frame = Direction::new(&keys::hello(&self.secret, &self.random), 0).open(frame)?;
        if frame.kind != HELLO {
            return Err(Violation::Malformed("expected hello"));
        }
        let hello: Hello = frame.body()?;
        let (hub, agent) = keys::session(&self.secret, &self.random, &hello.random);
        Ok((Session::new(End::Hub, &hub, &agent, now), hello.into_introduction()))
    }
}

/// The agent's side, waiting for `challenge`.
#[derive(Debug)]
pub struct AgentHandshake {
    secret: AgentSecret,
    hello: Hello,
}

impl AgentHandshake {
    /// `random` must be fresh and unpredictable.
    pub fn new(secret: &AgentSecret, random: [u8; 32], introduction: Introduction) -> Self {
        Self { secret: secret.clone(), hello: Hello::new(random, introduction) }
    }

    /// Verifies `challenge` and returns the `hello` frame to send. [`Violation::BadSignature`]
    /// means that the secret does not belong to the token.
    pub fn answer(self, frame: &[u8], now: Instant) -> Result<(Session, Vec<u8>), Violation> {
        let frame = Direction::new(&keys::challenge(&self.secret), 0).open(frame)?;
        if frame.kind != CHALLENGE {
            return Err(Violation::Malformed("expected challenge"));
        }
        let Challenge { random } = frame.body()?;
        let hello = Direction::new(&keys::hello(&self.secret, &random), 0).seal(HELLO, &self.hello);
        let (hub, agent) = keys::session(&self.secret, &random, &self.hello.random);
        Ok((Session::new(End::Agent, &agent, &hub, now), hello))
    }
}

/// What an agent says of itself in `hello`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Introduction {
    /// Random per process. A command is sent again only to the instance that it first went to.
    pub instance: [u8; 16],
    /// Host name, version and the like, shown to operators.
    pub info: BTreeMap<String, String>,
    /// A send-only connection reports events, gets no commands and displaces nobody.
    pub send_only: bool,
    /// Those that the agent knows. Each field below belongs to one of them.
    pub additions: Additions,
    /// How many commands it takes at once.
    pub slots: Option<u64>,
    /// The ids of the commands that it holds: it has been sent each, and no `result_ack` for it.
    pub commands: Vec<String>,
    /// Counts the `hello`s of this instance, from 1.
    pub dial: Option<u64>,
    /// The stream that this process adds events to.
    pub stream: Option<StreamId>,
    /// The [`Catalog::digest`](crate::Catalog::digest) of its commands.
    pub catalog: Option<[u8; 32]>,
}

impl Introduction {
    /// An ordinary connection with no `info` and no additions.
    pub fn new(instance: [u8; 16]) -> Self {
        Self {
            instance,
            info: BTreeMap::new(),
            send_only: false,
            additions: Additions::default(),
            slots: None,
            commands: Vec::new(),
            dial: None,
            stream: None,
            catalog: None,
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Challenge {
    #[serde(with = "serde_bytes")]
    random: Random,
}

#[derive(Debug, Serialize, Deserialize)]
struct Hello {
    #[serde(with = "serde_bytes")]
    random: Random,
    #[serde(with = "serde_bytes")]
    instance: [u8; 16],
    #[serde(default, deserialize_with = "texts")]
    info: BTreeMap<String, String>,
    #[serde(default, deserialize_with = "or_default", skip_serializing_if = "std::ops::Not::not")]
    send_only: bool,
    #[serde(default, deserialize_with = "or_default", skip_serializing_if = "Additions::is_empty")]
    additions: Additions,
    #[serde(default, deserialize_with = "optional_whole", skip_serializing_if = "Option::is_none")]
    slots: Option<u64>,
    #[serde(default, deserialize_with = "or_default", skip_serializing_if = "Vec::is_empty")]
    commands: Vec<String>,
    #[serde(default, deserialize_with = "optional_whole", skip_serializing_if = "Option::is_none")]
    dial: Option<u64>,
    #[serde(default, deserialize_with = "optional", skip_serializing_if = "Option::is_none")]
    stream: Option<ByteArray<16>>,
    #[serde(default, deserialize_with = "optional", skip_serializing_if = "Option::is_none")]
    catalog: Option<ByteArray<32>>,
}

impl Hello {
    fn new(random: Random, from: Introduction) -> Self {
        let Introduction { instance, info, send_only, additions, slots, commands, dial, .. } = from;
        let (stream, catalog) = (from.stream.map(ByteArray::new), from.catalog.map(ByteArray::new));
        Self {
            random,
            instance,
            info,
            send_only,
            additions,
            slots,
            commands,
            dial,
            stream,
            catalog,
        }
    }

    fn into_introduction(self) -> Introduction {
        let Self { instance, info, send_only, additions, slots, commands, dial, .. } = self;
        let stream = self.stream.map(ByteArray::into_array);
        let catalog = self.catalog.map(ByteArray::into_array);
        Introduction {
            instance,
            info,
            send_only,
            additions,
            slots,
            commands,
            dial,
            stream,
            catalog,
        }
    }
}
