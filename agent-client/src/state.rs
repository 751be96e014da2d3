//! Where an agent stands.

use std::sync::Mutex;

use tokio::sync::watch;

use crate::{Failure, wait::lock};

/// The state of an agent's connection.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum State {
    /// The first attempt, or the first with a new credential, is under way.
    Connecting,
    /// The hub has welcomed this agent.
    Online,
    /// The last attempt or connection ended like this, and the agent keeps trying.
    Offline(Failure),
    /// The agent will not connect again.
    Stopped(Stopped),
}

/// Why an agent will not connect again.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Stopped {
    /// An operator revoked it.
    #[error("this agent has been revoked")]
    Revoked,
    /// Its credential has expired or been rotated out, and its source has no other.
    #[error("this agent's credential has expired or been rotated out; give it a new one")]
    Expired,
    /// It never got in: the hub does not know the token, or the secret is not that token's.
    #[error("{}", .0.message)]
    Rejected(Failure),
    /// Its host shut it down, dropped it, or ended its runtime.
    #[error("this agent was shut down")]
    ShutDown,
}

/// Follows an agent's [`State`]. A slow follower skips to the latest one.
#[derive(Debug)]
pub struct States(watch::Receiver<State>);

impl States {
    /// The present state on the first call, then each change; `None` after [`State::Stopped`].
    pub async fn next(&mut self) -> Option<State> {
        let over = {
            let state = self.0.borrow();
            !state.has_changed() && matches!(*state, State::Stopped(_))
        };
        if over {
            return None;
        }
        self.0.changed().await.ok()?;
        Some(self.0.borrow_and_update().clone())
    }
}

/// What an agent's task tells its handles.
pub(crate) struct Status {
    state: watch::Sender<State>,
    /// From the latest `welcome`.
    id: Mutex<Option<String>>,
}

impl Status {
    pub(crate) fn new() -> Self {
        Self { state: watch::Sender::new(State::Connecting), id: Mutex::default() }
    }

    pub(crate) fn state(&self) -> State {
        self.state.borrow().clone()
    }

    pub(crate) fn set_state(&self, state: State) {
        self.state.send_replace(state);
    }

    pub(crate) fn follow(&self) -> States {
        let mut receiver = self.state.subscribe();
        receiver.mark_changed();
        States(receiver)
    }

    pub(crate) fn id(&self) -> Option<String> {
        lock(&self.id).clone()
    }

    pub(crate) fn set_id(&self, id: String) {
        *lock(&self.id) = Some(id);
    }
}
