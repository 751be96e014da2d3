//! Reading the audit log, and checking its chain from the first entry to the last.

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::audit_names::{Meaning, Reading};
use crate::{
    base::{Cursor, Error, Page, Result, Timestamp, Window},
    keys::Keys,
    model::{Actor, AuditFilter, AuditSearch, NamedAuditRow, Purpose, policy::check_patterns},
    store::Store,
};

const ROWS_PER_READ: i64 = 500;

#[derive(Serialize, ToSchema)]
pub(crate) struct AuditEntry {
    /// Its place in the chain, which all projects share.
    number: i64,
    time: Timestamp,
    project: Option<String>,
    actor: String,
    /// The key's, enrolment token's or agent's name, or the user's email address, as it is now.
    actor_name: Option<String>,
    address: Option<String>,
    action: String,
    target: Option<String>,
    detail: Value,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Verdict {
    ok: bool,
    /// How many entries, from the first, are intact.
    entries: i64,
    /// Names the newest entry. Keep it elsewhere and pass it next time.
    head: Option<String>,
    /// The number of the first entry that is wrong or missing.
    broken_at: Option<i64>,
    problem: Option<&'static str>,
}

impl Verdict {
    fn broken(at: i64, problem: &'static str) -> Self {
        Self { ok: false, entries: at - 1, head: None, broken_at: Some(at), problem: Some(problem) }
    }
}

pub(crate) struct AuditLog {
    pub(super) store: Store,
    pub(super) keys: Keys,
}

impl AuditLog {
    pub(crate) async fn list(
        &self,
        actor: &Actor,
        reading: Reading,
        filter: &AuditFilter,
        window: Window,
    ) -> Result<Page<AuditEntry>> {
        check_patterns("action", filter.action.as_slice())?;
        let db = self.store.search(actor).await?;
        let actors = Meaning::of(&db, reading, "actor", filter.actor.as_deref()).await?;
        let targets = Meaning::of(&db, reading, "target", filter.target.as_deref()).await?;
        let search = AuditSearch {
            project: reading.project,
            action: filter.action.as_deref(),
            actors: actors.as_ref().map(|meaning| meaning.ids.clone()),
            targets: targets.as_ref().map(|meaning| meaning.ids.clone()),
        };
        let rows = db.audit_entries(&search, window).await?;
        if rows.is_empty() {
            for meaning in [actors, targets].into_iter().flatten() {
                meaning.check_is_known(&db, reading).await?;
            }
        }
        let entries = rows.into_iter().map(|NamedAuditRow { row, slug, actor_name }| AuditEntry {
            number: row.key,
            time: row.time,
            project: slug,
            actor: row.actor,
            actor_name,
            address: row.address,
            action: row.action,
            target: row.target,
            detail: serde_json::from_str(&row.detail).unwrap_or(Value::String(row.detail)),
        });
        Ok(Page::of(entries.collect(), window, |entry| Cursor(entry.number)))
    }

    /// `earlier` is the head of an earlier verdict, which must still be part of the chain.
    pub(crate) async fn verify(&self, earlier: Option<&str>) -> Result<Verdict> {
        let earlier = earlier.map(parse_head).transpose()?;
        // Taken before the rows are read: every key in it had its first entry written by then.
        self.keys.reload().await?;
        let keys_at_start = self.keys.current();
        let (mut number, mut previous) = (0, Vec::new());
        loop {
            let rows = self.store.read().await?.audit_chain(number, ROWS_PER_READ).await?;
            let Some((_, newest)) = rows.last() else { break };
            let keys = self.keys.able_to_read(newest).await?;
            for (row, mac) in rows {
                number += 1;
                if row.key != number {
                    return Ok(Verdict::broken(number, "The entry is missing."));
                }
                let bytes = serde_json::to_vec(&row).map_err(Error::unavailable)?;
                if !keys.verify_chain_mac(&previous, &bytes, &mac) {
                    return Ok(Verdict::broken(number, "The entry is not what the hub wrote."));
                }
                if earlier.as_ref().is_some_and(|(at, kept)| *at == number && *kept != mac) {
                    return Ok(Verdict::broken(
                        number,
                        "The entry is not the one that `head` names.",
                    ));
                }
                previous = mac;
            }
        }
        let under_old_key =
            keys_at_start.knows(&previous) && !keys_at_start.is_current(Purpose::Audit, &previous);
        if under_old_key || earlier.is_some_and(|(at, _)| at > number) {
            return Ok(Verdict::broken(number + 1, "The newest entries are missing."));
        }
        let head = Some(format!("{number}-{}", hex::encode(previous)));
        Ok(Verdict { ok: true, entries: number, head, broken_at: None, problem: None })
    }
}

fn parse_head(head: &str) -> Result<(i64, Vec<u8>)> {
    head.split_once('-')
        .and_then(|(number, mac)| Some((number.parse().ok()?, hex::decode(mac).ok()?)))
        .filter(|(number, _)| *number > 0)
        .ok_or_else(|| Error::invalid("`head` must be the `head` of an earlier verification."))
}
