//! Failures that anyone can cause at will. They are counted in bounded memory and written as a
//! few summary entries, so a flood cannot fill the disk.

use std::{collections::HashMap, net::IpAddr, sync::Arc, time::Duration};

use serde_json::json;

use super::Journal;
use crate::{
    base::{Error, ErrorCode, Lock, Result},
    model::{Actor, Entry, Key, Project},
    store::Store,
};

/// For each kind, sources past this many in one period are counted together.
const MAX_SOURCES: usize = 32;
const PERIOD: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum AlarmKind {
    /// A token, API key or password that did not check out.
    AuthenticationFailed,
    /// The right token with a frame that did not verify: the token may have leaked.
    BadSignature,
}

/// The agent, API key or account that a credential named.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Subject {
    /// Whose log the entry goes in. Without one, only the hub's.
    pub(crate) project: Option<Key<Project>>,
    pub(crate) id: String,
}

impl Subject {
    pub(crate) fn in_project(project: Key<Project>, id: &str) -> Self {
        Self { project: Some(project), id: id.to_owned() }
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Source {
    kind: AlarmKind,
    address: Option<IpAddr>,
    subject: Option<Subject>,
}

#[derive(Default)]
pub(crate) struct Alarms {
    counts: Lock<HashMap<Source, u64>>,
    raised: tokio::sync::Notify,
}

impl Alarms {
    pub(crate) fn authentication_failed(&self, address: Option<IpAddr>, subject: Option<Subject>) {
        self.add(Source { kind: AlarmKind::AuthenticationFailed, address, subject }, 1);
    }

    /// Passes `error` on, and counts it if it is a verdict on a credential.
    pub(crate) fn noted(
        &self,
        address: Option<IpAddr>,
        subject: Option<Subject>,
        error: Error,
    ) -> Error {
        if matches!(error.code(), ErrorCode::InvalidCredential | ErrorCode::AddressNotAllowed) {
            self.authentication_failed(address, subject);
        }
        error
    }

    pub(crate) fn bad_signature(&self, address: Option<IpAddr>, agent: Subject) {
        self.add(Source { kind: AlarmKind::BadSignature, address, subject: Some(agent) }, 1);
    }

    fn add(&self, mut source: Source, count: u64) {
        let mut counts = self.counts.lock();
        // Each kind has its own room, so that wrong tokens cannot hide a leaked one. Anonymous
        // noise has half of it, and cannot crowd out what names somebody.
        let room = if source.subject.is_some() { MAX_SOURCES } else { MAX_SOURCES / 2 };
        let alike = counts.keys().filter(|other| other.kind == source.kind);
        if !counts.contains_key(&source) && alike.count() >= room {
            source = Source { kind: source.kind, address: None, subject: None };
        }
        *counts.entry(source).or_default() += count;
        self.raised.notify_one();
    }

    /// Writes the first alarms after a calm within a second. While they keep coming, the pause
    /// between summaries doubles up to [`PERIOD`].
    pub(crate) async fn keep_recording(self: Arc<Self>, store: Store, journal: Journal) {
        let shortest = Duration::from_millis(500);
        let mut pause = shortest;
        loop {
            if tokio::time::timeout(PERIOD, self.raised.notified()).await.is_err() {
                pause = shortest;
                continue;
            }
            tokio::time::sleep(pause).await;
            pause = PERIOD.min(pause * 2);
            self.flush(&store, &journal).await;
        }
    }

    pub(crate) async fn flush(&self, store: &Store, journal: &Journal) {
        let counts = std::mem::take(&mut *self.counts.lock());
        if !counts.is_empty() && write(store, journal, &counts).await.is_err() {
            counts.into_iter().for_each(|(source, count)| self.add(source, count));
        }
    }
}

async fn write(store: &Store, journal: &Journal, counts: &HashMap<Source, u64>) -> Result<()> {
    let mut tx = store.write_chore().await?;
    let mut entries = Vec::new();
    for (source, count) in counts {
        let (project, target) =
            source.subject.clone().map_or((None, None), |about| (about.project, Some(about.id)));
        let action = match source.kind {
            AlarmKind::AuthenticationFailed => "security.authentication_failed",
            AlarmKind::BadSignature => "security.bad_signature",
        };
        let actor = Actor::anonymous(source.address);
        entries.push(Entry { actor, project, action, target, detail: json!({ "count": count }) });
    }
    let forged = counts.keys().filter(|source| source.kind == AlarmKind::BadSignature);
    tx.flag_bad_signatures(forged.filter_map(|source| Some(source.subject.clone()?.id)).collect());
    journal.record_all(&mut tx, entries).await?;
    tx.commit().await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_wrong_tokens_stays_small_and_hides_no_bad_signature() {
        let alarms = Alarms::default();
        let raise = |kind, host: u16| {
            let address = Some(IpAddr::from([0x2001, 0xdb8, 0, 0, 0, 0, 0, host]));
            let subject = Some(Subject::in_project(Key::new(1), "agt_1"));
            alarms.add(Source { kind, address, subject }, 1);
        };
        (0..1000).for_each(|host| raise(AlarmKind::AuthenticationFailed, host));
        raise(AlarmKind::BadSignature, 0);

        let counts = alarms.counts.lock();
        assert_eq!((counts.len(), counts.values().sum()), (MAX_SOURCES + 2, 1001_u64));
        let forged = counts.keys().find(|source| source.kind == AlarmKind::BadSignature);
        assert!(forged.unwrap().subject.is_some());
    }
}
