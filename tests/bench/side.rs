//! The servers that are compared.

use serde::{Deserialize, Serialize};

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

    /// This side's part of a scenario's size.
    pub fn share(self, size: usize) -> usize {
        if self == Self::HubTenth { size.div_ceil(10) } else { size }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Hub | Self::HubTenth => "Lanyard",
            Self::HubTls => "Lanyard, TLS",
            Self::HubPostgres => "Lanyard, PostgreSQL",
            Self::Nats => "NATS",
            Self::NatsTls => "NATS, TLS",
            Self::NatsSync => "NATS, fsync always",
        }
    }
}
