//! Which agents a send to many is for, and what became of them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{agent::Agent, key::Key};

/// How many of the agents that were skipped are named.
const MAX_NAMED: usize = 1000;

/// An agent that a send is for.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct Target {
    #[serde(skip)]
    pub(crate) key: Key<Agent>,
    /// Its id.
    pub agent_id: String,
    /// Its name.
    pub agent_name: String,
    /// Whether it is connected.
    pub online: bool,
    /// How many open commands it has.
    #[serde(skip)]
    pub(crate) open: i64,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct Skipped {
    agent_id: String,
    agent_name: String,
    /// The code that sending to this agent alone would fail with, or `offline`.
    code: String,
}

/// The agents that a send was for and that do not get it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Skips {
    pub(crate) count: usize,
    pub(crate) named: Vec<Skipped>,
}

impl Skips {
    pub(crate) fn add(&mut self, Target { agent_id, agent_name, .. }: Target, code: &str) {
        self.count += 1;
        if self.named.len() < MAX_NAMED {
            self.named.push(Skipped { agent_id, agent_name, code: code.to_owned() });
        }
    }
}
