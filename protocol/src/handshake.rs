//! Challenge and hello.
//!
//! `hello` is signed under a key that depends on the hub's fresh random, so it proves that the
//! sender holds the secret now. `challenge` proves only that a holder of the secret once made it;
//! the hub is known to be live when its `welcome`, keyed on the agent's fresh random, verifies.

use std::{collections::BTreeMap, time::Instant};

use serde::{Deserialize, Serialize};

use crate::{
    AgentSecret, Session, Violation,
    frame::Direction,
    keys::{self, Random},
    message::{CHALLENGE, HELLO},
    session::End,
};

/// The hub's side, between sending `challenge` and reading `hello`.
#[derive(Debug)]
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

    /// Verifies `hello`. The session's first frame is then `welcome`, or `bye` to refuse.
    pub fn accept(self, frame: &[u8], now: Instant) -> Result<(Session, Introduction), Violation> {
        let frame = Direction::new(&keys::hello(&self.secret, &self.random), 0).open(frame)?;
        if frame.kind != HELLO {
            return Err(Violation::Malformed("expected hello"));
        }
        let Hello { random, instance, info, send_only } = frame.body()?;
        let (hub, agent) = keys::session(&self.secret, &self.random, &random);
        Ok((Session::new(End::Hub, &hub, &agent, now), Introduction { instance, info, send_only }))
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
        let Introduction { instance, info, send_only } = introduction;
        Self { secret: secret.clone(), hello: Hello { random, instance, info, send_only } }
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
}

impl Introduction {
    /// An ordinary connection with no `info`.
    pub fn new(instance: [u8; 16]) -> Self {
        Self { instance, info: BTreeMap::new(), send_only: false }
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
    #[serde(default)]
    info: BTreeMap<String, String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    send_only: bool,
}
