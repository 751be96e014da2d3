//! The hub's own certificate authority.

use crate::{
    base::Result,
    store::{Db, Tx, sql::sql, value::values},
};

pub(crate) struct SealedAuthority {
    pub(crate) id: String,
    pub(crate) certificate: Vec<u8>,
    pub(crate) secret: Vec<u8>,
}

impl Db {
    pub(crate) async fn authority(&self) -> Result<Option<SealedAuthority>> {
        sql("SELECT id, certificate, secret FROM authority")
            .optional(self, |row| {
                Ok(SealedAuthority {
                    id: row.take()?,
                    certificate: row.take()?,
                    secret: row.take()?,
                })
            })
            .await
    }
}

impl Tx {
    pub(crate) fn put_authority(&self, it: &SealedAuthority) {
        sql("DELETE FROM authority").defer(self);
        sql("INSERT INTO authority (key, id, certificate, secret) VALUES (1, ?, ?, ?)")
            .bind_all(values![&it.id, &it.certificate[..], &it.secret[..]])
            .defer(self);
    }
}
