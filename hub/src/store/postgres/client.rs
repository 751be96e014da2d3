//! One connection to PostgreSQL.

use std::sync::Arc;

use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection, postgres::PgQueryResult};

use super::settings::Host;
use crate::{
    base::{Error, Result},
    store::{
        row::Row,
        statement::{Answer, answers},
    },
};

pub(super) struct Client {
    pub(super) host: Arc<Host>,
    pub(super) connection: PgConnection,
}

impl Client {
    /// An answer for each statement in `text`.
    pub(super) async fn run(&mut self, text: String) -> sqlx::Result<Vec<Answer>> {
        let stream = self.connection.fetch_many(sqlx::raw_sql(AssertSqlSafe(text)));
        answers(stream, PgQueryResult::rows_affected, Row::postgres).await
    }

    /// The rows of a query outside the hub's transactions. It is spared a short
    /// `statement_timeout` of the database's.
    pub(super) async fn rows(&mut self, query: &str) -> Result<Vec<Row>> {
        let mut answers = self.run(format!("SET LOCAL statement_timeout = '5s'; {query}")).await?;
        Ok(answers.pop().unwrap_or_default().rows)
    }

    pub(super) async fn row(&mut self, query: &str) -> Result<Row> {
        self.rows(query).await?.pop().ok_or_else(|| Error::unavailable("a row is missing"))
    }

    pub(super) async fn close(self) {
        let _ = self.connection.close().await;
    }
}
