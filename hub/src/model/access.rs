//! Whether a credential may be used right now, and on what terms.

use std::{net::IpAddr, sync::Arc, time::Duration};

use lanyard_protocol::CloseCode;

use super::{
    agent::{Agent, AgentStatus, Lifetime},
    credential::StoredCredential,
    farewell::Farewell,
    key::Key,
    policy::Policy,
    project::Project,
};
use crate::base::{Error, ErrorCode, Network, Timestamp};

/// All that the tables say about one credential's right to a connection.
#[derive(Clone)]
pub(crate) struct Access {
    pub(crate) credential: Key<StoredCredential>,
    pub(crate) agent: Key<Agent>,
    pub(crate) project: Key<Project>,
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

/// An agent whose token checks out. Nothing is known yet of whether the caller has the secret.
#[derive(Clone)]
pub(crate) struct TokenHolder {
    pub(crate) agent_id: String,
    pub(crate) credential: StoredCredential,
    pub(crate) access: Access,
}

/// What a connection must look after by itself.
#[derive(Clone, Copy, Default)]
pub(crate) struct Terms {
    /// When its right to be connected runs out.
    pub(crate) ends_at: Option<Timestamp>,
    /// When to offer a new credential.
    pub(crate) rotate_at: Option<Timestamp>,
    pub(crate) events_per_second: Option<u32>,
}

/// Why a credential may not be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Denial {
    Revoked,
    Expired,
    RotatedOut,
    Frozen,
    Address,
    /// It has expired, by a clock that may be wrong.
    InDoubt,
}

impl Access {
    pub(crate) fn denial(&self, address: Option<IpAddr>, now: Timestamp) -> Option<Denial> {
        let rotated_out = self.retired || self.retires_at.is_some_and(|end| end <= now);
        let admitted = Network::admits(self.policy.allowed_addresses.as_deref(), address);
        match self.lifetime.status(now) {
            AgentStatus::Revoked => Some(Denial::Revoked),
            _ if self.has_ended_in_doubt(now) => Some(Denial::InDoubt),
            AgentStatus::Expired => Some(Denial::Expired),
            _ if rotated_out => Some(Denial::RotatedOut),
            AgentStatus::Frozen => Some(Denial::Frozen),
            AgentStatus::Active => (!admitted).then_some(Denial::Address),
        }
    }

    fn has_ended_in_doubt(&self, now: Timestamp) -> bool {
        let end = self.lifetime.expires_at.into_iter().chain(self.retires_at).min();
        !self.retired && end.is_some_and(|end| end <= now && end.is_in_doubt())
    }

    /// Whether the connection with this `turn` is the agent's one.
    pub(crate) fn is_held_by(&self, turn: i64) -> bool {
        self.present && self.turn == turn
    }

    pub(crate) fn terms(&self) -> Terms {
        Terms {
            ends_at: self.lifetime.expires_at.into_iter().chain(self.retires_at).min(),
            rotate_at: self.rotate_at(),
            events_per_second: self.policy.events_per_second,
        }
    }

    /// Only the current credential is rotated live: whoever holds a replaced one, perhaps because
    /// it leaked, must not be handed a way to stay.
    pub(crate) fn rotate_at(&self) -> Option<Timestamp> {
        let period =
            self.policy.rotate_every_seconds.map(|period| Duration::from_secs(period.into()));
        let due = self.rotation_asked_at.or(period.map(|period| self.issued_at + period));
        due.filter(|_| self.retires_at.is_none() && !self.offered)
    }
}

impl Denial {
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
            Self::InDoubt => (
                Code::Unavailable,
                Close::TRY_LATER,
                "clock_in_doubt",
                "This credential has expired, unless the hub's clock is wrong. Try again in five minutes.",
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

impl From<Denial> for Error {
    fn from(denial: Denial) -> Self {
        let (code, _, _, detail) = denial.describe();
        Self::new(code, detail)
    }
}

impl From<Denial> for Farewell {
    fn from(denial: Denial) -> Self {
        let (_, code, reason, _) = denial.describe();
        Self::new(code, reason)
    }
}
