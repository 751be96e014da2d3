//! The servers that are compared.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::condition::{Condition, LONG};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, clap::ValueEnum,
)]
#[serde(rename_all = "kebab-case")]
pub enum Side {
    /// The hub on SQLite
    Hub,
    /// The same with a tenth of the connections, agents or events
    HubTenth,
    /// The hub serving TLS
    HubTls,
    /// The hub on PostgreSQL
    HubPostgres,
    /// The hub on SQLite, with 4 ms added to each sync
    HubDisk4,
    /// The same with 2 ms
    HubDisk2,
    /// The hub with PostgreSQL a round trip of 4 ms away
    HubDistant4,
    /// The same at 1 ms
    HubDistant1,
    /// Three nodes at 1 ms
    HubCluster1,
    /// nats-server, with JetStream's defaults where events are stored
    Nats,
    /// The same serving TLS
    NatsTls,
    /// JetStream with `sync_interval: always`
    NatsSync,
}

impl Side {
    pub fn is_nats(self) -> bool {
        matches!(self, Self::Nats | Self::NatsTls | Self::NatsSync)
    }

    pub fn is_tls(self) -> bool {
        matches!(self, Self::HubTls | Self::NatsTls)
    }

    pub fn is_on_postgres(self) -> bool {
        self == Self::HubPostgres || matches!(self.condition(), Some(Condition::DistantDatabase(_)))
    }

    pub fn condition(self) -> Option<Condition> {
        match self {
            Self::HubDisk4 => Some(Condition::SlowDisk(LONG)),
            Self::HubDisk2 => Some(Condition::SlowDisk(Duration::from_millis(2))),
            Self::HubDistant4 => Some(Condition::DistantDatabase(LONG)),
            Self::HubDistant1 | Self::HubCluster1 => {
                Some(Condition::DistantDatabase(Duration::from_millis(1)))
            }
            _ => None,
        }
    }

    pub fn nodes(self) -> usize {
        if self == Self::HubCluster1 { 3 } else { 1 }
    }

    /// This side's part of a scenario's size.
    pub fn share(self, size: usize) -> usize {
        if self == Self::HubTenth { size.div_ceil(10) } else { size }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Hub | Self::HubTenth => "Lanyard",
            Self::HubTls => "Lanyard, TLS",
            Self::HubPostgres => "Lanyard, PostgreSQL",
            Self::HubDisk4 => "4 ms disk",
            Self::HubDisk2 => "2 ms disk",
            Self::HubDistant4 => "PostgreSQL 4 ms away",
            Self::HubDistant1 => "PostgreSQL 1 ms away",
            Self::HubCluster1 => "Three nodes, PostgreSQL 1 ms away",
            Self::Nats => "NATS",
            Self::NatsTls => "NATS, TLS",
            Self::NatsSync => "NATS, fsync always",
        }
    }
}
