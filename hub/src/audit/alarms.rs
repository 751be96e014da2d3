//! Failures that anyone can cause at will. They are counted in bounded memory and written as a
//! few summary entries, so a flood cannot fill the disk.

use std::{collections::HashMap, net::IpAddr, time::Duration};

use serde_json::json;

use super::{Actor, Entry, record_all};
use crate::{Hub, error::Result, sync::Lock};

/// Sources past this many in one period are counted together, for each kind.
const MAX_SOURCES: usize = 32;
const PERIOD: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum AlarmKind {
    /// A token, API key or password that did not check out.
    AuthenticationFailed,
    /// The right token with a frame that did not verify: the token may have leaked.
    BadSignature,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Alarm {
    pub(crate) kind: AlarmKind,
    pub(crate) address: Option<IpAddr>,
    /// The project's key and the id of the thing, when the credential named one that exists.
    pub(crate) target: Option<(i64, String)>,
}

#[derive(Default)]
pub(crate) struct Alarms {
    counts: Lock<HashMap<Alarm, u64>>,
    raised: tokio::sync::Notify,
}

impl Alarms {
    pub(crate) fn raise(&self, alarm: Alarm) {
        self.add(alarm, 1);
    }

    fn add(&self, mut alarm: Alarm, count: u64) {
        let mut counts = self.counts.lock();
        // Anonymous noise has half the room, so it cannot crowd out what names an agent.
        let room = if alarm.target.is_some() { MAX_SOURCES } else { MAX_SOURCES / 2 };
        if counts.len() >= room && !counts.contains_key(&alarm) {
            alarm = Alarm { kind: alarm.kind, address: None, target: None };
        }
        *counts.entry(alarm).or_default() += count;
        self.raised.notify_one();
    }
}

/// Writes the first alarms after a calm within a second. While they keep coming, the pause
/// between summaries doubles up to [`PERIOD`].
pub(crate) async fn keep_recording(hub: Hub) {
    let shortest = Duration::from_millis(500);
    let mut pause = shortest;
    loop {
        if tokio::time::timeout(PERIOD, hub.alarms().raised.notified()).await.is_err() {
            pause = shortest;
            continue;
        }
        tokio::time::sleep(pause).await;
        pause = PERIOD.min(pause * 2);
        flush(&hub).await;
    }
}

pub(crate) async fn flush(hub: &Hub) {
    let counts = std::mem::take(&mut *hub.alarms().counts.lock());
    if !counts.is_empty() && write(hub, &counts).await.is_err() {
        counts.into_iter().for_each(|(alarm, count)| hub.alarms().add(alarm, count));
    }
}

async fn write(hub: &Hub, counts: &HashMap<Alarm, u64>) -> Result<()> {
    let mut tx = hub.store().write_bulk().await?;
    let mut entries = Vec::new();
    for (alarm, count) in counts {
        let (project, target) = alarm.target.clone().unzip();
        let action = match alarm.kind {
            AlarmKind::AuthenticationFailed => "security.authentication_failed",
            AlarmKind::BadSignature => "security.bad_signature",
        };
        let actor = Actor::anonymous(alarm.address);
        entries.push(Entry { actor, project, action, target, detail: json!({ "count": count }) });
    }
    let forged = counts.keys().filter(|alarm| alarm.kind == AlarmKind::BadSignature);
    tx.flag_bad_signatures(forged.filter_map(|alarm| Some(alarm.target.clone()?.1)).collect())
        .await?;
    record_all(&hub.keys(), &mut tx, entries).await?;
    tx.commit().await
}
