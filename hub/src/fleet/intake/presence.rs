//! Which connection is an agent's one, across all nodes. The newest verified `hello` wins.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    time::Instant,
};

use lanyard_protocol::CloseCode;
use serde_json::json;

use super::job::Hello;
use crate::{
    base::{Cursor, Result, Timestamp},
    fleet::{connections::ConnectionHandle, presence},
    journal::announce,
    model::{
        Access, Agent, Entry, Farewell, Key, Opened, Presence, Signal, presence::CLONE_REMINDER,
    },
    store::Tx,
};

/// An agent's history is trimmed at every so many of its turns.
const TRIM_EVERY: i64 = 16;

/// The connections that join and leave in a round.
#[derive(Default)]
pub(super) struct Moves<'a> {
    joins: Vec<(&'a ConnectionHandle, &'a Hello)>,
    /// The agents that one of those becomes the connection of.
    arriving: HashSet<Key<Agent>>,
    /// The reasons, by agent and turn.
    leaves: BTreeMap<(Key<Agent>, i64), &'static str>,
    /// The send-only connections that leave, with the reasons.
    closed: Vec<(Key<Agent>, Cursor, &'static str)>,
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
        if connection.send_only {
            self.closed.push((connection.agent, connection.id(), reason));
        } else {
            self.leaves.insert((connection.agent, connection.turn()), reason);
        }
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
        let returning = self.arriving.iter().copied().filter(|agent| known.contains_key(agent));
        tx.archive_latest_connections(returning.collect());
        let (mut winners, mut others, mut to_trim) = (HashMap::new(), Vec::new(), HashSet::new());
        for (connection, hello) in self.joins {
            let (agent, presence) = (connection.agent, known.entry(connection.agent).or_default());
            entries.extend(report_sharing(tx, connection, presence));
            if connection.send_only {
                others.push(opened(connection, hello));
                to_trim.insert(agent);
                continue;
            }
            entries.extend(arrive(tx, connection, presence));
            let opened = opened(connection, hello);
            presence.dial = hello.dial;
            presence.credential.clone_from(&opened.origin.credential);
            presence.address.clone_from(&opened.origin.address);
            // With the key, so that a fleet that reconnects in step is not trimmed all at once.
            let is_due =
                presence.turn > TRIM_EVERY && (presence.turn + agent.number()) % TRIM_EVERY == 0;
            to_trim.extend(is_due.then_some(agent));
            others
                .extend(winners.insert(agent, (opened, presence.clone())).map(|(loser, _)| loser));
            if waited_for.contains(&agent) {
                connection.post(|mail| mail.nudged = true);
            }
        }
        tx.put_presences(winners.into_values().collect());
        tx.add_connections(others);
        to_trim.into_iter().for_each(|agent| tx.trim_connections(agent));
        presence::close_senders(tx, &self.closed);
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

fn opened<'a>(connection: &ConnectionHandle, hello: &'a Hello) -> Opened<'a> {
    Opened {
        agent: connection.agent,
        origin: connection.origin(),
        instance: connection.instance,
        send_only: connection.send_only,
        slots: connection.slots(),
        catalog: hello.catalog,
        info: &hello.info,
    }
}

/// What to audit if the agent's open connection is another process's, with the same credential and
/// from another address.
fn report_sharing(tx: &Tx, connection: &ConnectionHandle, open: &mut Presence) -> Option<Entry> {
    let is_rival = open.node.is_some()
        && open.instance != connection.instance
        && *open.credential == *connection.credential_id
        && open.address != connection.address.map(|address| address.to_string());
    let now = Timestamp::now();
    let told = open.shared_at.is_some_and(|last| now.since(last) < CLONE_REMINDER);
    (is_rival && !told).then(|| {
        open.shared_at = Some(now);
        tx.note_shared_credential(connection.agent);
        let detail = json!({ "credential": open.credential, "other_address": open.address });
        connection.did("security.two_addresses").with(detail)
    })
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
