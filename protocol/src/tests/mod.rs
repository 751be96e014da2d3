//! Both ends, run against each other in memory. Every random choice comes from a seed, which a
//! failure names.

mod credentials;
mod encoders;
mod forgery;
mod grammar;
mod liveness;
mod vectors;

use std::time::Instant;

use fastrand::Rng;
use hmac::{Hmac, KeyInit, Mac};

use crate::{frame::Direction, *};

const HEARTBEAT_MS: u32 = 1_000;

fn for_seeds(count: u64, test: impl Fn(&mut Rng)) {
    struct Named(u64);
    impl Drop for Named {
        fn drop(&mut self) {
            if std::thread::panicking() {
                eprintln!("failed with seed {}", self.0);
            }
        }
    }
    for seed in 0..count {
        let _named = Named(seed);
        test(&mut Rng::with_seed(seed));
    }
}

fn bytes<const N: usize>(rng: &mut Rng) -> [u8; N] {
    std::array::from_fn(|_| rng.u8(..))
}

/// What makes one connection differ from another.
#[derive(Clone)]
struct Parties {
    secret: AgentSecret,
    hub_random: [u8; 32],
    agent_random: [u8; 32],
    now: Instant,
}

struct Ends {
    hub: Session,
    agent: Session,
}

impl Parties {
    fn new(rng: &mut Rng) -> Self {
        let secret = AgentSecret::from_entropy(&bytes(rng));
        Self { secret, hub_random: bytes(rng), agent_random: bytes(rng), now: Instant::now() }
    }

    fn hub(&self) -> (HubHandshake, Vec<u8>) {
        HubHandshake::start(&self.secret, self.hub_random)
    }

    fn agent(&self) -> AgentHandshake {
        AgentHandshake::new(&self.secret, self.agent_random, Introduction::new([1; 16]))
    }

    fn hello(&self) -> Vec<u8> {
        self.agent().answer(&self.hub().1, self.now).unwrap().1
    }

    fn introduced(&self) -> Ends {
        let (hub, challenge) = self.hub();
        let (agent, hello) = self.agent().answer(&challenge, self.now).unwrap();
        Ends { hub: hub.accept(&hello, self.now).unwrap().0, agent }
    }

    fn welcomed(&self) -> Ends {
        let mut ends = self.introduced();
        let frame = ends.hub.send(&welcome(), self.now);
        assert_eq!(ends.agent.receive(&frame, self.now), Ok(Some(welcome())));
        ends
    }

    /// What follows `hello`, whatever its bytes.
    fn agents_first_frame(&self, kind: u8, body: &[u8]) -> Vec<u8> {
        let (_, key) = keys::session(&self.secret, &self.hub_random, &self.agent_random);
        let mut frame = [&[kind], &1_u64.to_be_bytes()[..], body].concat();
        let mac = Hmac::<sha2::Sha256>::new_from_slice(&*key).unwrap().chain_update(&frame);
        frame.extend(mac.finalize().into_bytes());
        frame
    }

    /// Signs any kind and body as the hub's (first) or the agent's frame number `nonce`.
    fn signers(&self, nonce: u64) -> (Direction, Direction) {
        let (hub, agent) = keys::session(&self.secret, &self.hub_random, &self.agent_random);
        (Direction::new(&hub, nonce), Direction::new(&agent, nonce))
    }
}

impl Ends {
    /// The sender, then the receiver.
    fn ends(self, from_hub: bool) -> (Session, Session) {
        if from_hub { (self.hub, self.agent) } else { (self.agent, self.hub) }
    }
}

fn welcome() -> Message<'static> {
    Message::Welcome(Welcome::new("agt_1", HEARTBEAT_MS, DEFAULT_MAX_FRAME_BYTES))
}

/// One of every message that this end may send after `welcome`.
fn messages(from_hub: bool) -> Vec<Message<'static>> {
    let bye = Bye::new(CloseCode::RESTARTING, "restarting", Some(250));
    let mut all = vec![Message::Ping, Message::Pong, Message::Bye(bye), Message::Drain];
    if from_hub {
        all.extend([
            Message::Ack(Ack::new([2; 16], u64::MAX - 1)),
            Message::Command(Command::new("cmd_1", "restart", b"\xc0", 60_000)),
            Message::ResultAck(CommandRef::new("cmd_1")),
            Message::Refused(Refused::new([2; 16], 3, 4, "limit_exceeded", "over the quota")),
            Message::Cancel(CommandRef::new("cmd_1")),
            Message::Rotate(Rotate::new([3; 32])),
            Message::OutputAck(OutputAck::new("cmd_1", 9)),
        ]);
    } else {
        let event = Event { name: "disk.full", time_ms: 5, data: b"\x01" };
        let stopped = CommandResult::new("cmd_2", b"\xc0", Some("stopped"));
        all.extend([
            Message::Events(Events::new([2; 16], 1, vec![event; 2])),
            Message::Result(CommandResult::new("cmd_1", b"\xc3", None)),
            Message::Result(CommandResult { cancelled: true, ..stopped }),
            Message::RotateDeclined(RotateDeclined::new("the disk is full")),
            Message::Slots(Slots::new(4)),
            Message::Started(CommandRef::new("cmd_1")),
            Message::NotStarted(CommandRef::new("cmd_1")),
            Message::Output(Output::new("cmd_1", 7, b"\xff\n", true)),
            Message::Progress(Progress::new("cmd_1", Some(1), Some(3), Some("copying"))),
            Message::Catalog(Catalog::new(b"\x90")),
        ]);
    }
    all
}
