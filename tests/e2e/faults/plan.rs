//! Which faults strike whom, and when. All of it follows from the seed.

use std::time::Duration;

use fastrand::Rng;
use lanyard_tests::Way;

pub const AGENTS: usize = 6;

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    Network(NetworkFault),
    Agent(AgentFault),
    Hub(HubFault),
    Operator(Intervention),
}

/// Between one agent and its node.
#[derive(Clone, Copy, Debug)]
pub enum NetworkFault {
    Cut,
    Refuse,
    /// The connection goes silent, with no close.
    Strand,
    Stall(Way),
    /// What was held back is lost.
    StallAndCut(Way),
    Duplicate(Way),
    Corrupt(Way),
    Omit(Way),
    Truncate(Way),
}

#[derive(Clone, Copy, Debug)]
pub enum AgentFault {
    Kill,
    KillTwice,
    Pause,
    /// It is told to shut down while it has a backlog of commands.
    Restart,
    /// The same, with no other fault to excuse a loss.
    RestartInPeace,
    PowerCut,
    /// After a while in which nothing that it sent has arrived.
    PowerCutUnheard,
    PowerCutInRotation,
    /// Its memory and its spool go back to a snapshot.
    Revert,
}

#[derive(Clone, Copy, Debug)]
pub enum HubFault {
    Kill,
    /// The moment that an `ack` leaves it.
    KillOnAck,
    Pause,
    Restart,
    Impostor,
    /// No write to SQLite succeeds, so no commit does.
    FillDisk,
    KillOnFullDisk,
    PowerCut,
    PowerCutOnAck,
    /// Its wall clock is wrong by this many days, for a second or a few.
    JumpClock(i64),
    CrashDatabase,
    CutDatabase,
    StallDatabase,
    /// A `COMMIT` never arrives.
    LoseCommit,
    /// A `COMMIT` takes effect, and its node never hears of that.
    LoseCommitReply,
    /// A `COMMIT` never arrives, and its node dies waiting.
    KillInCommit,
}

impl HubFault {
    pub fn ends_the_process(self) -> bool {
        let killed = matches!(
            self,
            Self::Kill | Self::KillOnAck | Self::KillOnFullDisk | Self::KillInCommit
        );
        killed || matches!(self, Self::Restart | Self::PowerCut | Self::PowerCutOnAck)
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Intervention {
    /// With `unheard`, the agent's node is paused and another one takes the call.
    Freeze {
        unheard: bool,
    },
    Revoke {
        unheard: bool,
    },
    RotateLive,
    RotateByHand {
        grace_seconds: u64,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Strike {
    pub fault: Fault,
    /// From the start of its round.
    pub after: Duration,
    pub lasts: Duration,
    /// The agent that it strikes, or whose node it strikes.
    pub slot: usize,
    /// For the finer choices, such as which bit to flip.
    pub seed: u64,
}

impl Strike {
    /// The chance that a write which was not synced survives this strike's power cut.
    pub fn luck(&self) -> f64 {
        [0.0, 0.0, 0.5, 0.9][(self.seed >> 8) as usize % 4]
    }
}

/// Yields rounds of faults that overlap: two on the network, an operator's, and often one on an
/// agent and one on a hub.
pub struct Plan {
    rng: Rng,
    network: Deck,
    agent: Deck,
    hub: Deck,
    operator: Deck,
}

impl Plan {
    pub fn new(seed: u64, postgres: bool) -> Self {
        use {AgentFault as A, HubFault as H, Intervention as I, NetworkFault as N};
        let one_way = [N::Stall, N::StallAndCut, N::Duplicate, N::Corrupt, N::Omit, N::Truncate];
        let network =
            one_way.into_iter().flat_map(|fault| [Way::Requests, Way::Replies].map(fault));
        let mut agent = vec![A::Kill, A::KillTwice, A::Pause, A::Restart, A::RestartInPeace];
        agent.extend([A::PowerCut, A::PowerCutUnheard, A::PowerCutInRotation, A::Revert]);
        let mut hub = vec![H::Kill, H::KillOnAck, H::Pause, H::Restart, H::Impostor];
        hub.extend([H::JumpClock(40), H::JumpClock(-8)]);
        if postgres {
            hub.extend([H::CrashDatabase, H::CutDatabase, H::StallDatabase]);
            hub.extend([H::LoseCommit, H::LoseCommitReply, H::KillInCommit]);
        } else {
            hub.extend([H::FillDisk, H::KillOnFullDisk, H::PowerCut, H::PowerCutOnAck]);
        }
        let cuts = [false, postgres].map(|unheard| [I::Freeze { unheard }, I::Revoke { unheard }]);
        let by_hand = [0, 1].map(|grace_seconds| I::RotateByHand { grace_seconds });
        let operator = cuts.into_iter().flatten().chain(by_hand).chain([I::RotateLive; 2]);
        Self {
            rng: Rng::with_seed(seed),
            network: Deck::of(network.chain([N::Cut, N::Refuse, N::Strand]).map(Fault::Network)),
            agent: Deck::of(agent.into_iter().map(Fault::Agent)),
            hub: Deck::of(hub.into_iter().map(Fault::Hub)),
            operator: Deck::of(operator.map(Fault::Operator)),
        }
    }

    /// Leaves out the faults whose names contain `word`.
    pub fn skip(&mut self, word: &str) {
        for deck in [&mut self.network, &mut self.agent, &mut self.hub, &mut self.operator] {
            deck.all.retain(|fault| !format!("{fault:?}").contains(word));
        }
    }

    pub fn round(&mut self) -> Vec<Strike> {
        let rng = &mut self.rng;
        let mut faults = Vec::new();
        faults.extend(self.network.deal(rng));
        faults.extend(self.network.deal(rng));
        faults.extend(self.operator.deal(rng));
        for deck in [&mut self.agent, &mut self.hub] {
            if rng.u8(..3) > 0 {
                faults.extend(deck.deal(rng));
            }
        }
        let wants_peace = |fault: &Fault| matches!(fault, Fault::Agent(AgentFault::RestartInPeace));
        if faults.iter().any(wants_peace) {
            faults.retain(wants_peace);
        }
        // Half of the faults pile up on one agent.
        let unlucky = rng.usize(..AGENTS);
        let strike = |fault| Strike {
            fault,
            after: Duration::from_millis(rng.u64(..300)),
            // Now and then for longer than the 2.5 heartbeats after which a peer gives up.
            lasts: Duration::from_millis(if rng.u8(..16) == 0 { 3500 } else { rng.u64(20..500) }),
            slot: if rng.bool() { unlucky } else { rng.usize(..AGENTS) },
            seed: rng.u64(..),
        };
        faults.into_iter().map(strike).collect()
    }
}

/// Deals every fault once before it deals any again, so that a short run misses few kinds.
struct Deck {
    all: Vec<Fault>,
    left: Vec<Fault>,
}

impl Deck {
    fn of(faults: impl IntoIterator<Item = Fault>) -> Self {
        Self { all: faults.into_iter().collect(), left: Vec::new() }
    }

    fn deal(&mut self, rng: &mut Rng) -> Option<Fault> {
        if self.left.is_empty() {
            self.left = self.all.clone();
        }
        (!self.left.is_empty()).then(|| self.left.swap_remove(rng.usize(..self.left.len())))
    }
}
