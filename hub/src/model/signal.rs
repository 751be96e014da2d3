//! Hints that a table has changed. A signal carries no facts: whoever wakes reads the tables.

use serde::{Deserialize, Serialize};

use super::{agent::Agent, batch::Batch, command::Command, key::Key, project::Project};

/// What a committed transaction changed. Nodes pass these on in their serialised form.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Signal {
    /// This agent's status, credentials, policy or presence.
    Agent(Key<Agent>),
    /// This project's default policy.
    Project(Key<Project>),
    /// This agent has commands to be sent or cancelled.
    Queue(Key<Agent>),
    /// This command has ended.
    Command(Key<Command>),
    /// This command has new output or progress.
    Output(Key<Command>),
    /// This batch's state or counts.
    Batch(Key<Batch>),
    /// This project has new events.
    Events(Key<Project>),
    /// An API key, login session or membership lost some of its power.
    Operators,
    /// The server keys.
    Keys,
    /// A webhook, or its queue.
    Webhooks,
    /// Signals may have been missed.
    Everything,
}

/// A point in the order in which this node raises signals.
#[derive(Clone, Copy)]
pub(crate) struct Moment(pub(crate) u64);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn signals_keep_the_form_that_released_nodes_read() {
        let signals = [Signal::Agent(Key::new(7)), Signal::Events(Key::new(1)), Signal::Keys];
        let text = r#"[{"agent":7},{"events":1},"keys"]"#;
        assert_eq!(serde_json::to_string(&signals).unwrap(), text);
        assert_eq!(serde_json::from_str::<Vec<Signal>>(text).unwrap(), signals);
    }
}
