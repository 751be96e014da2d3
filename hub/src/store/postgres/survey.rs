//! What a node finds out about its database before it uses it.

use super::client::Client;
use crate::base::{Error, Result};

const SETTINGS: &str = "SELECT current_setting('server_encoding'),
    CAST(current_setting('fsync') = 'off' AS INT)::BIGINT,
    CAST(current_setting('synchronous_commit') = 'local'
        AND current_setting('synchronous_standby_names') <> '' AS INT)::BIGINT";

const UNTIMED: &str = "SET LOCAL transaction_timeout = 0;";
/// Without it, a server process that waits for a lock keeps its place among `max_connections` after
/// the hub has hung up on it.
const WATCHFUL: &str = "SET LOCAL client_connection_check_interval = 1000;";

const SEARCH_PATH: &str =
    "SELECT quote_ident(current_schema()), CAST(source = 'client' AS INT)::BIGINT
    FROM pg_settings WHERE name = 'search_path'";

/// The schemas that hold a hub, those on the search path first and in its order.
const HUBS: &str = "SELECT quote_ident(n.nspname),
        CAST(n.nspname = ANY (current_schemas(false)) AS INT)::BIGINT,
        CAST(pg_get_userbyid(c.relowner) = current_user AS INT)::BIGINT
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relname = 'server_keys' AND EXISTS (
        SELECT FROM pg_class v WHERE v.relname = 'schema_versions' AND v.relnamespace = n.oid)
    ORDER BY array_position(current_schemas(false), n.nspname), 1";

pub(super) struct Survey {
    /// Where the hub's tables are or will be, quoted for SQL.
    pub(super) schema: String,
    /// [`UNTIMED`] and [`WATCHFUL`], or nothing for a server that does not know them.
    pub(super) untimed: &'static str,
    pub(super) watchful: &'static str,
}

impl Survey {
    pub(super) async fn of(client: &mut Client) -> Result<Self> {
        let mut settings = client.row(SETTINGS).await?;
        let encoding: String = settings.take()?;
        // One character that it cannot hold would fail every batch that the character is in.
        if !matches!(&*encoding, "UTF8" | "SQL_ASCII") {
            return Err(Error::setup(format!(
                "the database's encoding is {encoding}; create it with ENCODING 'UTF8'"
            )));
        }
        if settings.take()? {
            tracing::warn!(
                "PostgreSQL has fsync=off, so a power cut can lose what was acknowledged"
            );
        }
        if settings.take()? {
            tracing::warn!(
                "PostgreSQL has synchronous_commit=local, so commits do not wait for its standby"
            );
        }
        let mut if_known = async |setting| client.rows(setting).await.map_or("", |_| setting);
        let (untimed, watchful) = (if_known(UNTIMED).await, if_known(WATCHFUL).await);
        Ok(Self { schema: schema(client).await?, untimed, watchful })
    }
}

/// `CREATE TABLE` uses the first schema on the search path, which is another one once somebody has
/// created a schema with the role's name. That must not start a second, empty hub.
async fn schema(client: &mut Client) -> Result<String> {
    let mut path = client.row(SEARCH_PATH).await?;
    let (first, is_from_url): (Option<String>, bool) = (path.take()?, path.take()?);
    let (mut on_path, mut own) = (Vec::new(), Vec::new());
    for mut hub in client.rows(HUBS).await? {
        let schema: String = hub.take()?;
        match (hub.take()?, hub.take()?) {
            (true, _) => on_path.push(schema),
            (false, true) if !is_from_url => own.push(schema),
            _ => {}
        }
    }
    match (&on_path[..], &own[..]) {
        ([schema], _) => Ok(schema.clone()),
        ([schema, other, ..], _) => {
            tracing::warn!(schema, other, "two schemas hold a hub; using the first on search_path");
            Ok(schema.clone())
        }
        ([], [schema, ..]) => Err(Error::setup(format!(
            "the hub's tables are in the schema {schema}, which is not on search_path; put it \
             there, or for a new hub name another schema with ?options=-csearch_path=SCHEMA"
        ))),
        ([], []) => first.ok_or_else(|| {
            Error::setup("search_path names no schema that the role can use; create one for it")
        }),
    }
}
