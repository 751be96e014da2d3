//! Which connection is an agent's one, across all nodes. The newest verified `hello` wins.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    time::Instant,
};

use lanyard_protocol::CloseCode;
use serde_json::json;

use super::job::Hello;
use crate::{
    base::{Result, Timestamp},
    fleet::{connections::ConnectionHandle, presence},
    journal::announce,
    model::{
        Access, Agent, Entry, Farewell, Key, Opened, Presence, Signal, presence::CLONE_REMINDER,
    },
    store::Tx,
};

/// The connections that join and leave in a round.
#[derive(Default)]
pub(super) struct Moves<'a> {
    joins: Vec<(&'a ConnectionHandle, &'a Hello)>,
    /// The agents that one of those becomes the connection of.
    arriving: HashSet<Key<Agent>>,
    /// The reasons, by agent and turn.
    leaves: BTreeMap<(Key<Agent>, i64), &'static str>,
}

/// Whether a `hello` may displace others. If not, `connection` is told to dial again: its `hello` has
/// waited so long that the agent may be at another node by now, or it is behind the `latest` one.
pub(super) fn is_still_newest(
    connection: &ConnectionHandle,
    access: &Access,
    hello: &Hello,
    latest: Option<&Presence>,
) -> bool {
    // A connection has a turn here only from a transaction that failed. If the table has reached
    // that turn, the transaction committed after all or another node's came after it.
    if connection.turn() > access.turn {
        connection.set_turn(0);
    }
    let is_behind = |latest: &Presence| latest.is_ahead_of(connection.instance, hello.dial);
    if connection.turn() != 0 || Instant::now() >= hello.until {
        connection.close(Farewell::BUSY.retry_soon());
    } else if !connection.send_only && latest.is_some_and(is_behind) {
        connection.close(Farewell::new(CloseCode::COPY, "copy"));
    } else {
        return true;
    }
    false
}

impl<'a> Moves<'a> {
    pub(super) fn join(&mut self, connection: &'a ConnectionHandle, hello: &'a Hello) {
        self.joins.push((connection, hello));
        self.arriving.extend((!connection.send_only).then_some(connection.agent));
    }

    pub(super) fn leave(&mut self, connection: &ConnectionHandle, reason: &'static str) {
        self.leaves.insert((connection.agent, connection.turn()), reason);
    }

    /// Whether `connection` neither leaves nor is displaced.
    pub(super) fn leave_alone(&self, connection: &ConnectionHandle) -> bool {
        !self.arriving.contains(&connection.agent)
            && !self.leaves.contains_key(&(connection.agent, connection.turn()))
    }

    /// `known` has the rows of all that move, and `waited_for` those with open commands.
    pub(super) async fn write(
        self,
        tx: &mut Tx,
        mut known: HashMap<Key<Agent>, Presence>,
        waited_for: &HashSet<Key<Agent>>,
        entries: &mut Vec<Entry>,
    ) -> Result<()> {
        tx.mark_credentials_used(self.joins.iter().map(|(it, _)| it.credential).collect());
        let mut winners = HashMap::new();
        for (connection, hello) in self.joins.into_iter().filter(|(it, _)| !it.send_only) {
            let presence = known.entry(connection.agent).or_default();
            entries.extend(arrive(tx, connection, presence));
            presence.dial = hello.dial;
            let opened = Opened {
                agent: connection.agent,
                credential_id: &connection.credential_id,
                address: connection.address,
                slots: connection.slots(),
                catalog: hello.catalog,
                info: &hello.info,
            };
            winners.insert(connection.agent, (opened, presence.clone()));
            if waited_for.contains(&connection.agent) {
                connection.post(|mail| mail.nudged = true);
            }
        }
        tx.put_presences(winners.into_values().collect());
        announce::presence_changed(tx, &Vec::from_iter(self.arriving)).await?;

        // Only the latest connection takes its agent offline.
        let is_latest = |((agent, turn), _): &(_, _)| {
            known
                .get(agent)
                .is_some_and(|it| it.turn == *turn && it.node.as_deref() == Some(tx.node()))
        };
        let leaving =
            self.leaves.into_iter().filter(is_latest).map(|((agent, _), why)| (agent, why));
        let leaving = leaving.collect();
        presence::go_offline(tx, leaving).await
    }
}

/// Gives `connection` the next turn of its agent. Returns what to audit.
fn arrive(tx: &mut Tx, connection: &ConnectionHandle, presence: &mut Presence) -> Option<Entry> {
    let (was_open, now) = (presence.node.replace(tx.node().to_owned()).is_some(), Timestamp::now());
    if was_open {
        tx.signal(Signal::Agent(connection.agent));
    }
    let is_clone = was_open
        && presence.instance != connection.instance
        && presence.displace(connection.instance);
    (presence.turn, presence.instance) = (presence.turn + 1, connection.instance);
    // Before the commit, so that whoever takes the next turn finds this one known.
    connection.set_turn(presence.turn);

    let told = presence.cloned_at.is_some_and(|last| now.since(last) < CLONE_REMINDER);
    (is_clone && !told).then(|| {
        presence.cloned_at = Some(now);
        let entry = connection.did("security.clone_detected");
        entry.with(json!({ "credential": connection.credential_id }))
    })
}
