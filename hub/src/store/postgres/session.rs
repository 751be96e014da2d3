//! Reads and write transactions on PostgreSQL, and the lock that write transactions start with.
//!
//! Every statement runs in a transaction, and every setting and lock ends with it, so a pooler may
//! give each transaction another server connection. Nothing is prepared behind one.

use std::{convert::Infallible, sync::Arc, time::Duration};

use super::{
    literal,
    pool::{Lease, Pool, STALE_TIMEOUT},
    prepared::Prepared,
    survey::Survey,
};
use crate::{
    base::{Error, Result},
    store::statement::{Answer, Statement},
};

/// A server that says nothing for this long counts as away.
pub(in crate::store) const STATEMENT_TIMEOUT: Duration = Duration::from_secs(15);
/// The server ends a statement this much before the hub would give up on it.
const MARGIN: Duration = Duration::from_secs(1);
/// How often a writer that has no answer yet looks at who is in its way.
const LOOK_AT_HOLDER: Duration = Duration::from_millis(500);

/// A standby refuses `READ WRITE`. After a failover a pooler may lead to one for a while, and it
/// would admit keys that are revoked and refuse tokens that are good.
const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED READ WRITE;";

/// The statements are written to go from index to index, in the order in which they name their
/// tables and want their rows. These settings hold the planner to that whatever its statistics say,
/// which are missing after a load and stale for tables that fill and empty in seconds.
const PLANNER: &str = "SET LOCAL jit = off; SET LOCAL enable_seqscan = off; \
    SET LOCAL enable_hashjoin = off; SET LOCAL enable_mergejoin = off; SET LOCAL enable_sort = off; \
    SET LOCAL join_collapse_limit = 1; SET LOCAL plan_cache_mode = force_generic_plan;";

/// The idle time-out is the last resort, for when no other node can run [`EVICT`]. `READ WRITE` has
/// overridden an administrator's `default_transaction_read_only`, which is put back here.
const TO_WRITE: &str = "SET LOCAL idle_in_transaction_session_timeout = '10s'; SELECT \
    CASE current_setting('synchronous_commit') \
        WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END, \
    CASE current_setting('default_transaction_read_only') \
        WHEN 'on' THEN set_config('transaction_read_only', 'on', true) END;";

/// The write lock's number is "lanyard" in ASCII.
const EXCLUSIVE: &str = "SELECT pg_advisory_xact_lock(30506424595477092);";
const SHARED: &str = "SELECT pg_advisory_xact_lock_shared(30506424595477092);";

/// Rolls back each holder of the write lock, in either mode, that keeps the server and another
/// writer waiting. The server's own time-outs miss a node that stops in the middle of sending a
/// statement or of reading an answer.
const EVICT: &str = "SELECT CAST(a.pid AS BIGINT), pg_terminate_backend(a.pid)
    FROM pg_locks l JOIN pg_stat_activity a ON a.pid = l.pid
    WHERE l.locktype = 'advisory' AND l.granted AND l.objsubid = 1
        AND (CAST(l.classid AS BIGINT) << 32 | CAST(l.objid AS BIGINT)) = 30506424595477092
        AND a.datname = current_database() AND a.wait_event_type = 'Client'
        AND a.state_change < clock_timestamp() - INTERVAL '2 seconds'
        AND EXISTS (SELECT 1 FROM pg_locks w
            WHERE NOT w.granted AND a.pid = ANY (pg_blocking_pids(w.pid)))";

/// What each transaction starts with. It replaces whatever the database or the role sets.
pub(super) struct Openings {
    reading: String,
    writing: String,
}

impl Openings {
    pub(super) fn new(survey: &Survey) -> Self {
        let Survey { schema, untimed, watchful } = survey;
        let both = format!(
            "{BEGIN}{}{untimed} SET LOCAL lock_timeout = '14s'; SET LOCAL search_path = {schema}; \
             SET LOCAL bytea_output = hex; {PLANNER}",
            time_limit(STATEMENT_TIMEOUT)
        );
        Self {
            reading: format!("{both}{watchful}SET TRANSACTION READ ONLY;"),
            writing: both + TO_WRITE,
        }
    }
}

fn time_limit(limit: Duration) -> String {
    format!("SET LOCAL statement_timeout = {};", (limit - MARGIN).as_millis())
}

pub(in crate::store) struct Session {
    lease: Lease,
    openings: Arc<Openings>,
    /// `None` for a reader, each of whose round trips is a transaction of its own.
    writer: Option<Writer>,
    /// For the first round trip on a connection that has been idle, and for any other.
    trial: Duration,
    limit: Duration,
    prepares: bool,
}

struct Writer {
    lock: &'static str,
    /// To evict with.
    readers: Arc<Pool>,
}

impl Session {
    pub(super) fn reader(lease: Lease, openings: Arc<Openings>, prepares: bool) -> Self {
        let (trial, limit) = (STALE_TIMEOUT, STATEMENT_TIMEOUT);
        Self { lease, openings, writer: None, trial, limit, prepares }
    }

    /// The transaction begins, and waits for its lock, with its first statement.
    pub(super) fn writer(
        lease: Lease,
        openings: Arc<Openings>,
        readers: Arc<Pool>,
        shared: bool,
    ) -> Self {
        let writer = Some(Writer { lock: if shared { SHARED } else { EXCLUSIVE }, readers });
        let (trial, limit) = (STATEMENT_TIMEOUT, STATEMENT_TIMEOUT);
        Self { lease, openings, writer, trial, limit, prepares: true }
    }

    /// For statements that are long or unusual, which are also planned with their values.
    pub(in crate::store) fn allow(&mut self, timeout: Duration) {
        (self.trial, self.limit, self.prepares) = (timeout, timeout, false);
    }

    pub(in crate::store) async fn run(
        &mut self,
        statements: Vec<Statement>,
    ) -> Result<Vec<Answer>> {
        let mut answers = self.send(&statements, "").await?;
        // Those before are of the statements that begin the transaction.
        let first = answers.len().checked_sub(statements.len());
        Ok(answers.split_off(first.ok_or_else(|| Error::unavailable("an answer is missing"))?))
    }

    pub(in crate::store) async fn script(&mut self, text: &str) -> Result<()> {
        self.send(&[], text).await.map(drop)
    }

    pub(in crate::store) async fn commit(&mut self, statements: Vec<Statement>) -> Result<()> {
        if !self.lease.is_used() {
            // The first round trip may be repeated, so it must not be the one that commits.
            self.script("").await?;
        }
        self.send(&statements, "COMMIT").await?;
        self.lease.settle();
        Ok(())
    }

    async fn send(&mut self, statements: &[Statement], script: &str) -> Result<Vec<Answer>> {
        let (opening, lock, end) = match &self.writer {
            None => (&*self.openings.reading, "", ";COMMIT"),
            Some(_) if self.lease.is_used() => ("", "", ""),
            Some(writer) => (&*self.openings.writing, writer.lock, ""),
        };
        let longer = (self.limit != STATEMENT_TIMEOUT).then(|| time_limit(self.limit));
        let prepares = self.prepares;
        let text = |prepared: Option<&mut Prepared>| {
            let mut text = [opening, lock, longer.as_deref().unwrap_or_default()].concat();
            match prepared.filter(|_| prepares) {
                Some(prepared) => prepared.write(&mut text, statements),
                None => {
                    statements.iter().for_each(|it| literal::write(&mut text, &it.text, &it.values))
                }
            }
            text + script + end
        };
        let answers = self.lease.send(&text, self.trial, self.limit);
        let Some(writer) = &self.writer else {
            let mut answers = answers.await?;
            self.lease.settle();
            answers.pop();
            return Ok(answers);
        };
        tokio::select! {
            biased;
            answers = answers => answers,
            never = keep_evicting(&writer.readers) => match never {},
        }
    }
}

async fn keep_evicting(readers: &Arc<Pool>) -> Infallible {
    loop {
        tokio::time::sleep(LOOK_AT_HOLDER).await;
        // In a task of its own, since success ends this wait, often before it is reported.
        if let Ok(Err(error)) = tokio::spawn(evict(readers.clone())).await {
            tracing::debug!(%error, "cannot see who has the write lock");
        }
    }
}

async fn evict(readers: Arc<Pool>) -> Result<()> {
    let mut lease = readers.lease().await?;
    let answers = lease.send(&|_| EVICT.to_owned(), STALE_TIMEOUT, STALE_TIMEOUT).await?;
    lease.settle();
    for mut row in answers.into_iter().flat_map(|answer| answer.rows) {
        let backend: i64 = row.take()?;
        tracing::warn!(backend, "took the write lock from a node that had stalled");
    }
    Ok(())
}
