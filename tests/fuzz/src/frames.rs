//! No frame passes unsigned, no signed body panics, and what is understood can be said again.
//! The input is a byte that picks the receiver, a kind, and a body.

use std::{sync::LazyLock, time::Instant};

use hkdf::Hkdf;
use hmac::{Hmac, KeyInit, Mac};
use lanyard_protocol::{
    AgentHandshake, AgentSecret, HubHandshake, Introduction, Message, Session, Violation, Welcome,
};
use sha2::Sha256;

const HUB_RANDOM: [u8; 32] = [1; 32];
const AGENT_RANDOM: [u8; 32] = [2; 32];
static SECRET: LazyLock<AgentSecret> = LazyLock::new(|| AgentSecret::from_entropy(&[7; 40]));

pub fn check(input: &[u8]) {
    let [receiver, kind, body @ ..] = input else { return };
    let now = Instant::now();
    let both = [HUB_RANDOM, AGENT_RANDOM].concat();
    let signed = |salt: &[u8], signer, nonce| sign(salt, signer, *kind, nonce, body);
    match receiver % 5 {
        0 => {
            assert!(agent_handshake().answer(input, now).is_err());
            assert_verified(agent_handshake().answer(&signed(&[], "challenge", 0), now));
        }
        1 => {
            let hub = || HubHandshake::start(&SECRET, HUB_RANDOM).0;
            assert!(hub().accept(input, now).is_err());
            assert_verified(hub().accept(&signed(&HUB_RANDOM, "hello", 0), now));
        }
        2 => receive(|| connect(false, now), input, &signed(&both, "hub", 1), now),
        3 => receive(|| connect(true, now), input, &signed(&both, "hub", 2), now),
        _ => {
            let backwards = || {
                let (hub, agent) = connect(true, now);
                (agent, hub)
            };
            receive(backwards, input, &signed(&both, "agent", 1), now);
        }
    }
}

/// `ends` makes a sender and a receiver.
fn receive(ends: impl Fn() -> (Session, Session), unsigned: &[u8], frame: &[u8], now: Instant) {
    let (_, mut receiver) = ends();
    assert!(receiver.receive(unsigned, now).is_err());
    let Some(message) = assert_verified(receiver.receive(frame, now)) else { return };
    assert!(receiver.deadline() > now && receiver.due(receiver.deadline()).is_some());
    assert_eq!(receiver.receive(frame, now), Err(Violation::BadNonce));

    let Some(message) = message else { return };
    let (mut sender, mut receiver) = ends();
    assert_eq!(receiver.receive(&sender.send(&message, now), now), Ok(Some(message)));
}

/// A frame that was signed here may be malformed, and nothing else.
fn assert_verified<T>(outcome: Result<T, Violation>) -> Option<T> {
    outcome.inspect_err(|why| assert!(matches!(why, Violation::Malformed(_)), "{why:?}")).ok()
}

fn agent_handshake() -> AgentHandshake {
    AgentHandshake::new(&SECRET, AGENT_RANDOM, Introduction::new([3; 16]))
}

/// The hub's end and the agent's.
fn connect(welcomed: bool, now: Instant) -> (Session, Session) {
    let (hub, challenge) = HubHandshake::start(&SECRET, HUB_RANDOM);
    let (mut agent, hello) = agent_handshake().answer(&challenge, now).unwrap();
    let (mut hub, _) = hub.accept(&hello, now).unwrap();
    if welcomed {
        let welcome = hub.send(&Message::Welcome(Welcome::new("agt_1", 20_000, 1 << 20)), now);
        agent.receive(&welcome, now).unwrap();
    }
    (hub, agent)
}

/// As docs/protocol.md has it.
fn sign(salt: &[u8], signer: &str, kind: u8, nonce: u64, body: &[u8]) -> Vec<u8> {
    let mut key = [0; 32];
    let hkdf = Hkdf::<Sha256>::new(Some(salt), SECRET.expose().as_bytes());
    hkdf.expand(format!("lanyard.v1 {signer}").as_bytes(), &mut key).unwrap();
    let mut frame = [&[kind], &nonce.to_be_bytes()[..], body].concat();
    let mac = Hmac::<Sha256>::new_from_slice(&key).unwrap().chain_update(&frame);
    frame.extend(mac.finalize().into_bytes());
    frame
}
