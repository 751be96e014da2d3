//! Agents' credentials, and the access that goes with each.

use std::{collections::HashMap, sync::Arc};

use super::agents::lifetime;
use crate::{
    base::{Error, Result, Timestamp, Window},
    model::{
        Access, Agent, CredentialState, CredentialSummary, Key, Policy, Project, StoredCredential,
        TokenHolder,
        credential::{Offered, Successor},
    },
    store::{Db, Tx, row::Row, sql::sql, value::values},
};

/// A credential that a restore has made the hub forget, and that it has worked out again.
const AWAITED: &str = "offer_salt IS NOT NULL AND retires_at IS NOT NULL";
/// The holders of older ones are told `invalid_credential` rather than `expired`.
const RETIRED_KEPT: i64 = 16;

const ACCESS: &str = "c.key, a.key, a.project, a.expires_at, a.frozen_at, a.revoked_at,
    c.created_at, c.retires_at, c.retired, c.offer_salt, a.rotation_asked_at, a.policy, j.policy,
    p.turn, p.node, p.cloned_at
    FROM credentials c JOIN agents a ON a.key = c.agent JOIN projects j ON j.key = a.project
    LEFT JOIN presence p ON p.agent = a.key";

/// Most agents share their project's policy, so each pair of texts is parsed once.
type Policies = HashMap<[Option<String>; 2], Arc<Policy>>;

fn access(row: &mut Row, policies: &mut Policies) -> Result<Access> {
    Ok(Access {
        credential: row.take()?,
        agent: row.take()?,
        project: row.take()?,
        lifetime: lifetime(row)?,
        issued_at: row.take()?,
        retires_at: row.take()?,
        retired: row.take()?,
        offered: row.take::<Option<Vec<u8>>>()?.is_some(),
        rotation_asked_at: row.take()?,
        policy: policy([row.take()?, row.take()?], policies)?,
        turn: row.take::<Option<i64>>()?.unwrap_or(0),
        present: row.take::<Option<String>>()?.is_some(),
        cloned_at: row.take()?,
    })
}

fn policy(texts: [Option<String>; 2], known: &mut Policies) -> Result<Arc<Policy>> {
    if let Some(policy) = known.get(&texts) {
        return Ok(policy.clone());
    }
    let [own, defaults] = texts.each_ref().map(|text| {
        serde_json::from_str::<Policy>(text.as_deref().unwrap_or("{}")).map_err(Error::unavailable)
    });
    Ok(known.entry(texts).or_insert(Arc::new(own?.over(defaults?))).clone())
}

fn stored(row: &mut Row) -> Result<StoredCredential> {
    Ok(StoredCredential { id: row.take()?, digest: row.take()?, secret: row.take()? })
}

impl Db {
    /// By the credential's id.
    pub(crate) async fn token_holders(
        &self,
        ids: Vec<&str>,
    ) -> Result<HashMap<String, TokenHolder>> {
        let mut policies = Policies::new();
        let query = sql("SELECT a.id, c.id, c.digest, c.secret,").push(ACCESS);
        let read = |row: &mut Row| {
            let (agent_id, credential) = (row.take()?, stored(row)?);
            Ok(TokenHolder { agent_id, credential, access: access(row, &mut policies)? })
        };
        let rows = query.push("WHERE c.id").among(ids).all(self, read).await?;
        Ok(rows.into_iter().map(|holder| (holder.credential.id.clone(), holder)).collect())
    }

    /// By the credential's key.
    pub(crate) async fn access_of(
        &self,
        keys: Vec<Key<StoredCredential>>,
    ) -> Result<HashMap<Key<StoredCredential>, Access>> {
        let mut policies = Policies::new();
        let query = sql("SELECT").push(ACCESS).push("WHERE c.key").among(keys);
        let rows = query.all(self, |row| access(row, &mut policies)).await?;
        Ok(rows.into_iter().map(|access| (access.credential, access)).collect())
    }

    /// The ids of each agent's credentials, newest first.
    pub(crate) async fn credential_ids(
        &self,
        agents: Vec<Key<Agent>>,
    ) -> Result<HashMap<Key<Agent>, Vec<String>>> {
        let query = sql("SELECT agent, id FROM credentials WHERE agent").among(agents);
        let rows = query.push("ORDER BY key DESC").all(self, |row| Ok((row.take()?, row.take()?)));
        let mut ids: HashMap<_, Vec<_>> = HashMap::new();
        rows.await?.into_iter().for_each(|(agent, id)| ids.entry(agent).or_default().push(id));
        Ok(ids)
    }

    /// Newest first.
    pub(crate) async fn credentials(
        &self,
        agent: Key<Agent>,
        window: Window,
    ) -> Result<Vec<CredentialSummary>> {
        let now = Timestamp::now();
        sql("SELECT c.key, c.id, c.created_at, c.retires_at, c.used_at, c.retired, c.offer_salt, p.turn
             FROM credentials c LEFT JOIN presence p
                ON p.agent = c.agent AND p.credential = c.id AND p.node IS NOT NULL
             WHERE c.agent = ? AND c.key < ? ORDER BY c.key DESC LIMIT ?")
        .bind_all(values![agent, window.below(), window.fetch()])
        .all(self, |row| {
            let (key, id, created_at) = (row.take()?, row.take()?, row.take()?);
            let (retires_at, last_used_at): (Option<Timestamp>, _) = (row.take()?, row.take()?);
            let (retired, salt): (bool, Option<Vec<u8>>) = (row.take()?, row.take()?);
            let state = match retires_at {
                Some(end) if retired || end <= now => CredentialState::Retired,
                _ if salt.is_some() => CredentialState::Offered,
                Some(_) => CredentialState::Retiring,
                None => CredentialState::Current,
            };
            let in_use = row.take::<Option<i64>>()?.is_some();
            Ok(CredentialSummary { key, id, state, in_use, created_at, retires_at, last_used_at })
        })
        .await
    }

    /// For those of `agents` that have an offered credential.
    pub(crate) async fn offers(
        &self,
        agents: Vec<Key<Agent>>,
    ) -> Result<HashMap<Key<Agent>, Offered>> {
        let query = sql("SELECT agent, offer_salt, retires_at FROM credentials
            WHERE offer_salt IS NOT NULL AND (retires_at IS NULL OR retires_at > ?) AND agent");
        let read = |row: &mut Row| {
            let (agent, salt, until) = (row.take()?, row.take()?, row.take::<Option<Timestamp>>()?);
            Ok((agent, until.map_or(Offered::Salt(salt), |_| Offered::Recovering)))
        };
        // Of an agent's rows the last counts.
        let query =
            query.bind(Timestamp::now()).among(agents).push("ORDER BY retires_at IS NOT NULL");
        Ok(query.all(self, read).await?.into_iter().collect())
    }

    /// The one that the agent is being offered, or else its current one.
    pub(crate) async fn newest_credential(
        &self,
        agent: Key<Agent>,
    ) -> Result<Option<StoredCredential>> {
        sql("SELECT id, digest, secret FROM credentials WHERE agent = ? AND retires_at IS NULL
             ORDER BY offer_salt IS NULL LIMIT 1")
        .bind(agent)
        .optional(self, stored)
        .await
    }

    /// The credential of the agent that this very enrolment made, if nobody has used it yet.
    pub(crate) async fn unused_credential(
        &self,
        project: Key<Project>,
        name: &str,
        enrollment_retry: &[u8],
    ) -> Result<Option<StoredCredential>> {
        sql("SELECT c.id, c.digest, c.secret FROM agents a JOIN credentials c ON c.agent = a.key
             WHERE a.project = ? AND a.name = ? AND a.enrollment_retry = ? AND a.revoked_at IS NULL
                AND c.used_at IS NULL AND c.offer_salt IS NULL")
        .bind_all(values![project, name, enrollment_retry])
        .optional(self, stored)
        .await
    }
}

impl Tx {
    pub(crate) fn add_credentials(&self, new: Vec<(Key<Agent>, StoredCredential)>) {
        let rows = new.into_iter().map(|(agent, credential)| (agent, credential, None));
        self.insert_credentials(rows.collect(), None, "");
    }

    /// Each becomes current when it is first used, which must be before `until`. One that has been
    /// offered before, and was never used, is offered anew.
    pub(crate) fn offer_credentials(
        &self,
        new: Vec<(Key<Agent>, Successor)>,
        until: Option<Timestamp>,
    ) {
        let rows = new.into_iter().map(|(agent, it)| (agent, it.credential, Some(it.salt)));
        let anew = "WHERE 1 = 1 ON CONFLICT (id) DO UPDATE SET offer_salt = excluded.offer_salt,
            created_at = excluded.created_at, retires_at = excluded.retires_at, retired = 0
            WHERE credentials.used_at IS NULL";
        self.insert_credentials(rows.collect(), until, anew);
    }

    fn insert_credentials(
        &self,
        new: Vec<(Key<Agent>, StoredCredential, Option<[u8; 32]>)>,
        retires_at: Option<Timestamp>,
        on_conflict: &str,
    ) {
        if new.is_empty() {
            return;
        }
        let rows = (1_i64..).zip(new).map(|(number, (agent, new, salt))| {
            values![number, new.id, agent, new.digest, new.secret, salt.map(Vec::from), retires_at]
        });
        self.enter_sequence();
        sql("INSERT INTO credentials (key, id, agent, digest, secret, offer_salt, retires_at, created_at)
             SELECT (SELECT COALESCE(MAX(key), 0) FROM credentials) + column1, column2, column3,
                column4, column5, column6, column7, ? FROM (")
        .bind(Timestamp::now())
        .rows(rows)
        .push(") AS new")
        .push(on_conflict)
        .defer(self);
    }

    /// Retires the credentials that are awaited after a restore.
    pub(crate) fn end_recovery(&self, agent: Key<Agent>) {
        sql(format!(
            "UPDATE credentials SET offer_salt = NULL, retired = 1, retires_at = ?
             WHERE agent = ? AND {AWAITED}"
        ))
        .bind_all(values![Timestamp::now(), agent])
        .defer(self);
    }

    /// Retires the agent's other credentials by `end`, or at once. Those that are awaited and come
    /// after this one stay so, or a stolen older one could shut out the agent itself.
    pub(crate) fn make_current(&self, agent: Key<Agent>, id: &str, end: Option<Timestamp>) {
        let now = Timestamp::now();
        let others = format!(
            "agent = ? AND id <> ?
             AND NOT ({AWAITED} AND key > (SELECT key FROM credentials WHERE id = ?))"
        );
        let used = sql("UPDATE credentials SET offer_salt = NULL, retires_at = NULL WHERE id = ?");
        used.bind(id).defer(self);
        let offers = sql(format!("UPDATE credentials SET offer_salt = NULL WHERE {others}"));
        offers.bind_all(values![agent, id, id]).defer(self);
        sql(format!(
            "UPDATE credentials SET retires_at = ?, retired = ?
             WHERE {others} AND retired = 0 AND (retires_at IS NULL OR retires_at > ?)"
        ))
        .bind_all(values![end.unwrap_or(now), end.is_none(), agent, id, id, end.unwrap_or(now)])
        .defer(self);
        sql("DELETE FROM credentials WHERE agent = ? AND retires_at <= ? AND key NOT IN
                (SELECT key FROM credentials WHERE agent = ? ORDER BY key DESC LIMIT ?)")
        .bind_all(values![agent, now, agent, RETIRED_KEPT])
        .defer(self);
        self.clear_suspicions(agent);
    }

    pub(crate) fn mark_credentials_used(&self, keys: Vec<Key<StoredCredential>>) {
        let update = sql("UPDATE credentials SET used_at = ? WHERE key").bind(Timestamp::now());
        update.among(keys).defer(self);
    }
}
