//! What is measured. A trial starts its own server, checks its own work, and returns its figures.

pub mod agents;
pub mod broadcast;
pub mod burst;
pub mod churn;
pub mod command;
pub mod cutoff;
pub mod events;
pub mod history;
pub mod idle;
pub mod misbehaviour;
pub mod output;
pub mod readers;
pub mod restart;
pub mod revoke;
pub mod rollout;
pub mod sdks;
pub mod selector;
pub mod senders;
pub mod writers;

use std::fmt;

use clap::ValueEnum;
use lanyard_tests::Sdk;
use serde::{Deserialize, Serialize};

use self::cutoff::Kind;
use crate::{
    crowd::Manner,
    lab::{Lab, scaled},
    report::count,
    side::Side::{self, *},
};

/// Each name ends with the figure's unit.
pub type Figures = Vec<(&'static str, f64)>;

pub const SERVER_CPU: &str = "Server CPU, % of its core";
pub const LOAD_CPU: &str = "Load CPU, % of its core";

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ValueEnum,
)]
#[serde(rename_all = "kebab-case")]
pub enum Scenario {
    /// CPU per connect, then memory and CPU while idle
    Idle,
    /// The same with agents that know every addition and announce a catalogue
    Catalog,
    /// Memory after large messages
    Burst,
    /// Events from few agents, with many in flight
    EventsDeep,
    /// Events from many agents, with one in flight
    EventsWide,
    /// Events from one process with the Python SDK
    Python,
    /// The same with the TypeScript SDK on Node
    Node,
    /// A command's round trip and an event's acknowledgement, one at a time
    Command,
    /// Commands from many senders at once
    Senders,
    /// CPU for one command to a whole fleet, against an event from each agent
    Broadcast,
    /// CPU for a rollout, at two sizes
    Rollout,
    /// From a handler's write to its reader
    Output,
    /// Commits of three nodes against one's
    Writers,
    /// From a revoke request to the closed socket, under load
    Revoke,
    /// Revoking behind busy callers of each kind; it runs once unless --runs is given
    Cutoff,
    /// The same behind commands to a whole fleet, rollouts and floods of output
    CutoffBatches,
    /// CPU for event streams that match nothing
    Readers,
    /// A command to a whole fleet, on freshly filled PostgreSQL tables
    Selector,
    /// A fleet's return after SIGTERM
    Restart,
    /// A fleet's return after SIGKILL
    Crash,
    /// Calls on a large table of agents
    Agents,
    /// Reading and pruning a long event log
    History,
    /// Memory and an honest agent's commands, while a client misbehaves
    Misbehaviour,
    /// An hour of connections that come and go; it runs once, and only when named
    Churn,
}

impl Scenario {
    pub fn all() -> impl Iterator<Item = Self> {
        Self::value_variants().iter().copied()
    }

    /// Those of a whole run.
    pub fn usual() -> impl Iterator<Item = Self> {
        Self::all().filter(|scenario| *scenario != Self::Churn)
    }

    pub fn sides(self) -> &'static [Side] {
        match self {
            Self::Idle => &[Hub, Nats, HubTls, NatsTls, HubPostgres, HubTenth],
            Self::Burst => &[Hub, Nats],
            Self::Python | Self::Node => &[Hub, Nats, NatsSync],
            Self::EventsDeep | Self::EventsWide => {
                &[Hub, Nats, NatsSync, HubTls, NatsTls, HubPostgres]
            }
            Self::Command => {
                &[Hub, Nats, NatsSync, HubPostgres, HubDisk2, HubDisk4, HubDistant1, HubDistant4]
            }
            Self::Senders => &[
                Hub,
                NatsSync,
                HubPostgres,
                HubDisk2,
                HubDisk4,
                HubDistant1,
                HubCluster1,
                HubDistant4,
            ],
            Self::Writers => &[HubDistant1, HubDistant4],
            Self::Catalog | Self::Broadcast | Self::Rollout | Self::Revoke | Self::Readers => {
                &[Hub, HubPostgres]
            }
            Self::Output => &[Hub, HubDisk4, HubPostgres, HubDistant4],
            Self::CutoffBatches => &[HubDisk4, HubDistant4],
            Self::Cutoff => &[HubDisk4, HubDistant4, HubDisk2, HubDistant1],
            Self::Selector => &[HubPostgres],
            Self::Restart | Self::Crash | Self::Misbehaviour | Self::Churn => &[Hub],
            Self::Agents | Self::History => &[HubTenth, Hub],
        }
    }

    /// What it times revokes behind.
    pub fn loads(self) -> &'static [Kind] {
        match self {
            Self::Cutoff => &Kind::CALLERS,
            Self::CutoffBatches => &Kind::BATCHES,
            _ => &[],
        }
    }

    pub fn runs(self, asked: Option<u32>) -> u32 {
        match self {
            Self::Churn => 1,
            Self::Cutoff | Self::CutoffBatches => asked.unwrap_or(1),
            _ => asked.unwrap_or(3),
        }
    }

    pub async fn trial(self, lab: &mut Lab, side: Side) -> Figures {
        let size = side.share(self.size(lab.scale));
        match self {
            Self::Idle => idle::trial(lab, side, size, Manner::Plain).await,
            Self::Catalog => idle::trial(lab, side, size, Manner::Full).await,
            Self::Broadcast => broadcast::trial(lab, side, size).await,
            Self::Rollout => rollout::trial(lab, side, size).await,
            Self::Output => output::trial(lab, side).await,
            Self::Burst => burst::trial(lab, side, size).await,
            Self::EventsDeep => events::trial(lab, side, size, events::DEEP).await,
            Self::EventsWide => events::trial(lab, side, size, 1).await,
            Self::Python => sdks::trial(lab, side, Sdk::Python).await,
            Self::Node => sdks::trial(lab, side, Sdk::Node).await,
            Self::Command => command::trial(lab, side, size).await,
            Self::Revoke => revoke::trial(lab, side, size).await,
            Self::Senders => senders::trial(lab, side).await,
            Self::Writers => writers::trial(lab, side).await,
            Self::Cutoff | Self::CutoffBatches => {
                cutoff::trial(lab, side, self.loads(), size).await
            }
            Self::Readers => readers::trial(lab, side, size).await,
            Self::Selector => selector::trial(lab, size).await,
            Self::Restart => restart::trial(lab, size, restart::Stop::Drain).await,
            Self::Crash => restart::trial(lab, size, restart::Stop::Kill).await,
            Self::Agents => agents::trial(lab, size).await,
            Self::History => history::trial(lab, size).await,
            Self::Misbehaviour => misbehaviour::trial(lab, size).await,
            Self::Churn => churn::trial(lab, size).await,
        }
    }

    /// How many agents, callers, samples or events it has.
    pub fn size(self, scale: f64) -> usize {
        let full = match self {
            Self::EventsDeep => return events::FEW,
            Self::Python | Self::Node => return 1,
            Self::Senders => return senders::SENDERS,
            Self::Writers => return writers::NODES,
            Self::Output => return output::COMMANDS,
            Self::Idle | Self::Catalog | Self::Restart | Self::Crash => 15_000,
            Self::Burst | Self::EventsWide | Self::Command | Self::Cutoff | Self::Churn => 1000,
            Self::Readers => 200,
            Self::Selector => 20_000,
            Self::Misbehaviour => 500,
            Self::Broadcast | Self::Rollout | Self::Revoke | Self::CutoffBatches => 10_000,
            Self::Agents => 1_000_000,
            Self::History => 10_000_000,
        };
        scaled(full, scale)
    }

    pub fn title(self, scale: f64) -> String {
        let size = count(self.size(scale));
        match self {
            Self::Idle => format!("{size} idle agents"),
            Self::Catalog => format!("{size} idle agents that announce a catalogue"),
            Self::Broadcast => format!("One command to {size} connected agents"),
            Self::Rollout => format!(
                "A rollout over {size} agents, {} at a time",
                scaled(rollout::WINDOW, scale)
            ),
            Self::Output => format!("Following the output of {size} commands"),
            Self::CutoffBatches => format!("Revoking behind commands to {size} agents"),
            Self::Burst => format!("{size} agents after 256 KiB each way"),
            Self::EventsDeep => format!("{size} agents, {} events in flight each", events::DEEP),
            Self::EventsWide => format!("{size} agents, 1 event in flight each"),
            Self::Python => "Events from one Python process".into(),
            Self::Node => "Events from one Node process".into(),
            Self::Command => "One command or event at a time".into(),
            Self::Senders => format!("Commands from {size} senders"),
            Self::Writers => format!("{size} busy nodes against one"),
            Self::Cutoff => format!("Revoking behind {size} busy callers"),
            Self::Readers => format!(
                "{size} event streams that match none of {} events a second",
                readers::EVENTS_A_SECOND
            ),
            Self::Selector => format!("Sending to {size} agents by selector"),
            Self::Revoke => format!("Revoking among {size} agents, with events at full rate"),
            Self::Restart => format!("Restart under {size} agents"),
            Self::Crash => format!("`kill -9` and restart under {size} agents"),
            Self::Agents => format!("{size} agents in the table"),
            Self::History => format!("{size} stored events"),
            Self::Misbehaviour => format!("A client that floods, and trickles on {size} sockets"),
            Self::Churn => format!("Churn of {size} agents"),
        }
    }

    /// What a side is called in this scenario.
    pub fn heading(self, side: Side, scale: f64) -> String {
        match (self, side) {
            (Self::Revoke | Self::Output, HubPostgres) => {
                "Lanyard, across two PostgreSQL nodes".into()
            }
            (Self::Output, HubDistant4) => "Across two nodes, PostgreSQL 4 ms away".into(),
            (_, HubTenth) | (Self::Agents | Self::History, Hub) => {
                format!("{}, {}", side.name(), count(side.share(self.size(scale))))
            }
            _ => side.name().into(),
        }
    }
}

/// As on the command line.
impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}
