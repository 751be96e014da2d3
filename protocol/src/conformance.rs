//! Lets the conformance suite's driver run `vectors.json`, whose secret has no valid checksum.

use crate::{
    AgentSecret,
    frame::Direction,
    keys::{self, Key, Random},
};

pub fn secret(text: &str) -> AgentSecret {
    AgentSecret::unchecked(text)
}

/// By the names that the vectors give them.
pub fn keys(secret: &AgentSecret, hub: &Random, agent: &Random) -> [(&'static str, Key); 4] {
    let (from_hub, from_agent) = keys::session(secret, hub, agent);
    let (challenge, hello) = (keys::challenge(secret), keys::hello(secret, hub));
    [("challenge", challenge), ("hello", hello), ("hub", from_hub), ("agent", from_agent)]
}

pub fn seal(key: &Key, nonce: u64, kind: u8, body: &[u8]) -> Vec<u8> {
    Direction::new(key, nonce).seal_with(kind, |frame| frame.extend(body))
}

pub fn verifies(key: &Key, nonce: u64, frame: &[u8]) -> bool {
    Direction::new(key, nonce).open(frame).is_ok()
}
