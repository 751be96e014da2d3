//! Checking the audit log's chain, from where it starts to its newest entry.

use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    base::{Error, Result, Timestamp},
    journal::chain::{self, Position},
    keys::{Keyring, Keys},
    model::Purpose,
    store::Store,
};

const ROWS_PER_READ: i64 = 500;

#[derive(Serialize, ToSchema)]
pub(crate) struct Verdict {
    ok: bool,
    /// How many entries, from `first` on, are intact.
    entries: i64,
    /// Names the newest entry. Keep it elsewhere and pass it next time.
    head: Option<String>,
    /// The number of the first entry that is wrong or missing.
    broken_at: Option<i64>,
    problem: Option<&'static str>,
    /// The number of the entry that the check began with: 1, unless retention has deleted some.
    first: i64,
    /// The time of the newest entry that retention has deleted.
    pruned_through: Option<Timestamp>,
}

/// One pass over the chain.
struct Walk<'a> {
    store: &'a Store,
    keys: &'a Keys,
    /// Taken before any row is read: every key in it had its first entry written by then.
    keys_at_start: &'a Keyring,
    /// The head of an earlier verdict, which must still be part of the chain.
    earlier: Option<Position>,
    /// The number and time of the newest entry that retention has deleted.
    pruned: Option<(i64, Timestamp)>,
    reached: Position,
}

/// The number of an entry, and what is wrong there.
type Break = (i64, &'static str);

pub(super) async fn verify(store: &Store, keys: &Keys, earlier: Option<&str>) -> Result<Verdict> {
    let earlier = earlier.map(parse_head).transpose()?;
    keys.reload().await?;
    let keys_at_start = &keys.current();
    let mut walk =
        Walk { store, keys, keys_at_start, earlier, pruned: None, reached: Position::default() };
    let (broken_at, problem) = walk.first_break().await?.unzip();

    let Walk { earlier, pruned, reached: Position { number, mac }, .. } = walk;
    let (deleted, pruned_through) = (pruned.map_or(0, |it| it.0), pruned.map(|it| it.1));
    let first = deleted + 1;
    // Not `ok`, which would say that the head was found.
    if let (None, Some(earlier), Some(time)) = (broken_at, earlier, pruned_through)
        && earlier.number < deleted
    {
        return Err(Error::conflict(format!(
            "`head` cannot be checked: it names entry {}, and retention has deleted the entries up \
             to {deleted}, which was written at {time}. Entries {first} to {number} are intact. If \
             you expect that of your retention, verify without `head` and keep the new one.",
            earlier.number
        )));
    }
    let ok = broken_at.is_none();
    let entries = (broken_at.unwrap_or(number + 1) - first).max(0);
    let head = ok.then(|| format!("{number}-{}", hex::encode(mac)));
    Ok(Verdict { ok, entries, head, broken_at, problem, first, pruned_through })
}

impl Walk<'_> {
    async fn first_break(&mut self) -> Result<Option<Break>> {
        loop {
            let db = self.store.read().await?;
            let rows = db.audit_chain(self.reached.number, ROWS_PER_READ).await?;
            // Read second, so that it covers whatever was pruned before the rows were read.
            let (start, oldest) = db.audit_start().await?;
            drop(db);

            let deleted = start.as_ref().map_or(0, |start| start.number.max(0));
            if let Some(start) = start.filter(|start| start.number > self.reached.number) {
                let keys = self.keys.able_to_read(&start.mac).await?;
                if !chain::is_authentic(&keys, &start) || self.is_under_old_key(&start.mac) {
                    let problem = "The record of where the log starts is not what the hub wrote.";
                    return Ok(Some((self.reached.number + 1, problem)));
                }
                self.pruned = Some((start.number, start.time));
                self.reached = Position { number: start.number, mac: start.link };
                match self.contradicts_earlier() {
                    None => continue,
                    found => return Ok(found),
                }
            }
            if let Some(stray) = oldest.filter(|oldest| *oldest <= deleted) {
                return Ok(Some((stray, "The entry was added before the start of the log.")));
            }
            let Some((_, newest)) = rows.last() else { return Ok(self.missing_end()) };
            let keys = self.keys.able_to_read(newest).await?;
            for (row, mac) in rows {
                if let Err(problem) = self.reached.advance(&keys, &row, mac) {
                    return Ok(Some((self.reached.number + 1, problem)));
                }
                if let found @ Some(_) = self.contradicts_earlier() {
                    return Ok(found);
                }
            }
        }
    }

    fn contradicts_earlier(&self) -> Option<Break> {
        let Position { number, mac } = self.earlier.as_ref()?;
        (*number == self.reached.number && *mac != self.reached.mac)
            .then_some((*number, "The entry is not the one that `head` names."))
    }

    fn missing_end(&self) -> Option<Break> {
        let Position { number, mac } = &self.reached;
        // Retention always leaves the newest entry.
        let is_cut = *number == self.pruned.map_or(0, |(deleted, _)| deleted)
            || self.is_under_old_key(mac)
            || self.earlier.as_ref().is_some_and(|earlier| earlier.number > *number);
        is_cut.then_some((number + 1, "The newest entries are missing."))
    }

    fn is_under_old_key(&self, mac: &[u8]) -> bool {
        self.keys_at_start.knows(mac) && !self.keys_at_start.is_current(Purpose::Audit, mac)
    }
}

fn parse_head(head: &str) -> Result<Position> {
    let read = |(number, mac): (&str, &str)| {
        Some(Position { number: number.parse().ok()?, mac: hex::decode(mac).ok()? })
    };
    head.split_once('-')
        .and_then(read)
        .filter(|head| head.number > 0)
        .ok_or_else(|| Error::invalid("`head` must be the `head` of an earlier verification."))
}
