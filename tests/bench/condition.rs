//! What users have and this machine lacks: a slow disk, or a database some way off.

use std::time::{Duration, Instant};

use sqlx::{Connection, PgConnection};

use crate::{machine::ServerCore, results::Sample, slow_disk, store::Store};

pub const UNIT: &str = "One sync or round trip, ms";

/// Long enough that waiting decides a figure, and CPU does not.
pub const LONG: Duration = Duration::from_millis(4);
const ROUND_TRIPS: usize = 50;

#[derive(Clone, Copy)]
pub enum Condition {
    /// Each of the hub's syncs takes this much longer.
    SlowDisk(Duration),
    /// Each round trip from a node to PostgreSQL takes this much longer.
    DistantDatabase(Duration),
}

impl Condition {
    /// The milliseconds of one sync or round trip, if the delay is [`LONG`] enough to count in them.
    /// It is the quickest of many, since a disturbed unit would flatter the hub.
    pub async fn unit(self, core: ServerCore, store: &Store) -> Option<f64> {
        match self {
            Self::SlowDisk(LONG) => Some(slow_disk::sync_time(core, LONG).await),
            Self::DistantDatabase(LONG) => Some(round_trip_time(store).await),
            _ => None,
        }
    }
}

async fn round_trip_time(store: &Store) -> f64 {
    let (_relay, url) = store.distant_database(LONG);
    let mut db = PgConnection::connect(&url).await.expect("PostgreSQL is up");
    let mut times = Sample::default();
    for _ in 0..ROUND_TRIPS {
        let started = Instant::now();
        sqlx::raw_sql("SELECT 1").execute(&mut db).await.expect("PostgreSQL answers");
        times.add_millis(started.elapsed());
    }
    times.least()
}
