//! People's second factors and recovery codes, and whether the hub requires them.

use crate::{
    base::Result,
    model::second_factor::SecondFactor,
    store::{Db, Tx, sql::sql, value::values},
};

const COLUMNS: &str = "secret, pending_secret, last_step, wrong_codes, locked_until";

impl Db {
    /// An empty one for somebody who has none.
    pub(crate) async fn second_factor(&self, user: &str) -> Result<SecondFactor> {
        let query = sql(format!("SELECT {COLUMNS} FROM second_factors WHERE id = ?")).bind(user);
        let found = query.optional(self, |row| {
            Ok(SecondFactor {
                secret: row.take()?,
                pending_secret: row.take()?,
                last_step: row.take()?,
                wrong_codes: row.take()?,
                locked_until: row.take()?,
            })
        });
        found.await.map(Option::unwrap_or_default)
    }

    /// The key and digest of each that is unused.
    pub(crate) async fn recovery_codes(&self, user: &str) -> Result<Vec<(i64, Vec<u8>)>> {
        sql("SELECT key, digest FROM recovery_codes WHERE id = ?")
            .bind(user)
            .all(self, |row| Ok((row.take()?, row.take()?)))
            .await
    }

    pub(crate) async fn hub_requires_second_factor(&self) -> Result<bool> {
        sql("SELECT require_second_factor FROM hub_rules").scalar(self).await
    }
}

impl Tx {
    pub(crate) async fn put_second_factor(&self, user: &str, factor: &SecondFactor) -> Result<()> {
        let key = self.next_key("second_factors").await?;
        sql(format!(
            "INSERT INTO second_factors (key, id, {COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?)
             ON CONFLICT (id) DO UPDATE SET secret = excluded.secret,
                pending_secret = excluded.pending_secret, last_step = excluded.last_step,
                wrong_codes = excluded.wrong_codes, locked_until = excluded.locked_until"
        ))
        .bind_all(values![key, user, factor.secret.clone(), factor.pending_secret.clone()])
        .bind_all(values![factor.last_step, factor.wrong_codes, factor.locked_until])
        .defer(self);
        Ok(())
    }

    pub(crate) fn remove_pending_secret(&self, user: &str) {
        sql("UPDATE second_factors SET pending_secret = NULL WHERE id = ?").bind(user).defer(self);
    }

    /// With its recovery codes.
    pub(crate) fn remove_second_factor(&self, user: &str) {
        sql("DELETE FROM second_factors WHERE id = ?").bind(user).defer(self);
        sql("DELETE FROM recovery_codes WHERE id = ?").bind(user).defer(self);
    }

    pub(crate) async fn replace_recovery_codes(
        &self,
        user: &str,
        digests: Vec<Vec<u8>>,
    ) -> Result<()> {
        sql("DELETE FROM recovery_codes WHERE id = ?").bind(user).defer(self);
        let keys = self.next_key("recovery_codes").await?..;
        sql("INSERT INTO recovery_codes (key, id, digest)")
            .rows(keys.zip(digests).map(|(key, digest)| values![key, user, digest]))
            .defer(self);
        Ok(())
    }

    pub(crate) fn remove_recovery_code(&self, key: i64) {
        sql("DELETE FROM recovery_codes WHERE key = ?").bind(key).defer(self);
    }

    pub(crate) fn require_second_factor_for_hub(&self, required: bool) {
        sql("UPDATE hub_rules SET require_second_factor = ?").bind(required).defer(self);
    }
}
