//! Several nodes on one PostgreSQL.

pub mod agents;
mod batches;
mod connecting;
mod front;
mod limits;
mod membership;
mod migrate;
mod outage;
mod settings;
pub mod stalls;
mod turnover;
mod upheaval;
mod waking;
mod writers;

use lanyard_tests::{Database, Hub};

/// The number of the advisory lock that every writer takes.
const WRITE_LOCK: i64 = i64::from_be_bytes(*b"\0lanyard");

/// Two nodes on a new database.
async fn pair() -> (Hub, Hub) {
    pair_on(Database::postgres().await).await
}

async fn pair_on(database: Database) -> (Hub, Hub) {
    let first = Hub::builder().database(database).start().await;
    let second = first.node().start().await;
    (first, second)
}

/// How many of `database`'s server processes meet `condition`, on `pg_stat_activity`.
pub async fn backends(database: &Database, condition: &str) -> i64 {
    let ours = "datname = current_database() AND pid <> pg_backend_pid()";
    database
        .number(&format!("SELECT COUNT(*) FROM pg_stat_activity WHERE {ours} AND {condition}"))
        .await
}
