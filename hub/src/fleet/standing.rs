//! Whether a credential may be used right now, and on what terms.

use std::{net::IpAddr, sync::Arc, time::Duration};

use lanyard_protocol::CloseCode;

use super::{
    agents::{AgentStatus, Lifetime},
    links::{Farewell, Link, Terms},
    policy::Policy,
};
use crate::base::{Error, ErrorCode, Network, Timestamp};

/// All that the tables say about one credential's right to a connection.
#[derive(Clone)]
pub(crate) struct Standing {
    pub(crate) credential: i64,
    pub(crate) agent: i64,
    pub(crate) project: i64,
    pub(crate) lifetime: Lifetime,
    pub(crate) issued_at: Timestamp,
    pub(crate) retires_at: Option<Timestamp>,
    /// Retired at once, rather than at a time that nodes' clocks could disagree about.
    pub(crate) retired: bool,
    pub(crate) offered: bool,
    pub(crate) rotation_asked_at: Option<Timestamp>,
    /// The agent's own, over its project's.
    pub(crate) policy: Arc<Policy>,
    /// The number of the agent's latest connection, and whether that is open.
    pub(crate) turn: i64,
    pub(crate) present: bool,
    pub(crate) cloned_at: Option<Timestamp>,
}

/// Why a credential may not be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Bar {
    Revoked,
    Expired,
    RotatedOut,
    Frozen,
    Address,
}

impl Standing {
    pub(crate) fn bar(&self, address: Option<IpAddr>, now: Timestamp) -> Option<Bar> {
        let rotated_out = self.retired || self.retires_at.is_some_and(|end| end <= now);
        let admitted = Network::admits(self.policy.allowed_addresses.as_deref(), address);
        match self.lifetime.status(now) {
            AgentStatus::Revoked => Some(Bar::Revoked),
            AgentStatus::Expired => Some(Bar::Expired),
            _ if rotated_out => Some(Bar::RotatedOut),
            AgentStatus::Frozen => Some(Bar::Frozen),
            AgentStatus::Active => (!admitted).then_some(Bar::Address),
        }
    }

    /// Whether `link` is the agent's one connection.
    pub(super) fn is_held_by(&self, link: &Link) -> bool {
        self.present && self.turn == link.turn()
    }

    pub(super) fn terms(&self) -> Terms {
        Terms {
            ends_at: self.lifetime.expires_at.into_iter().chain(self.retires_at).min(),
            rotate_at: self.rotate_at(),
            events_per_second: self.policy.events_per_second,
        }
    }

    /// Only the current credential is rotated live: whoever holds a replaced one, perhaps because
    /// it leaked, must not be handed a way to stay.
    pub(super) fn rotate_at(&self) -> Option<Timestamp> {
        let period =
            self.policy.rotate_every_seconds.map(|period| Duration::from_secs(period.into()));
        let due = self.rotation_asked_at.or(period.map(|period| self.issued_at + period));
        due.filter(|_| self.retires_at.is_none() && !self.offered)
    }
}

impl Bar {
    fn describe(self) -> (ErrorCode, CloseCode, &'static str, &'static str) {
        use {CloseCode as Close, ErrorCode as Code};
        match self {
            Self::Revoked => (Code::Revoked, Close::REVOKED, "revoked", "This agent is revoked."),
            Self::Expired => (Code::Expired, Close::EXPIRED, "expired", "This agent has expired."),
            Self::RotatedOut => (
                Code::Expired,
                Close::EXPIRED,
                "rotated_out",
                "This credential was replaced. Give the agent its new one.",
            ),
            Self::Frozen => (
                Code::Frozen,
                Close::FROZEN,
                "frozen",
                "This agent is frozen until an operator unfreezes it.",
            ),
            Self::Address => (
                Code::AddressNotAllowed,
                Close::FROZEN,
                "address_not_allowed",
                "This agent's policy does not allow the address that it comes from.",
            ),
        }
    }
}

impl From<Bar> for Error {
    fn from(bar: Bar) -> Self {
        let (code, _, _, detail) = bar.describe();
        Self::new(code, detail)
    }
}

impl From<Bar> for Farewell {
    fn from(bar: Bar) -> Self {
        let (_, code, reason, _) = bar.describe();
        Self::new(code, reason)
    }
}
