//! Rotating a server key and replacing the master key, while the hub runs.

use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;

use crate::{
    base::{Error, Result, Timestamp},
    journal::chain,
    keys::{Keyring, Keys, MasterKey, MasterKeySource},
    model::{Actor, Purpose, Signal},
    store::{
        Store, Tx,
        tables::keys::{DIGESTED, Protected, SEALED},
    },
};

const ROWS_PER_TRANSACTION: i64 = 256;

#[derive(Serialize, ToSchema)]
pub(crate) struct ServerKey {
    purpose: Purpose,
    version: i64,
    created_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct RotatedServerKey {
    #[serde(flatten)]
    key: ServerKey,
    /// How many stored values were brought under the new key.
    rewritten: u64,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct ReplacedMasterKey {
    /// Whether this node wrote it to `master.key`. If not, it belongs in the node's settings.
    saved: bool,
    /// How many other nodes still hold the old one.
    nodes_to_restart: u64,
}

pub(crate) struct ServerKeys {
    pub(super) store: Store,
    pub(super) keys: Keys,
    pub(super) source: MasterKeySource,
}

impl ServerKeys {
    /// The key in use for each purpose.
    pub(crate) async fn list(&self) -> Result<Vec<ServerKey>> {
        let stored = self.store.read().await?.server_keys().await?;
        let newest = |purpose: Purpose| {
            let key = stored.iter().rfind(|key| key.purpose == purpose.as_str())?;
            Some(ServerKey { purpose, version: key.version, created_at: key.created_at })
        };
        Ok(Purpose::ALL.into_iter().filter_map(newest).collect())
    }

    /// Old keys are kept, so whatever a crash or a lagging node leaves under one stays usable, and
    /// the next rotation takes it along.
    pub(crate) async fn rotate(&self, actor: &Actor, purpose: Purpose) -> Result<RotatedServerKey> {
        let mut tx = self.store.write(actor).await?;
        let ring = self.unlock(&mut tx).await?;
        if tx.count_old_master_nodes().await? > 0 {
            return Err(Error::conflict(
                "Some nodes still hold the old master key and could not read a new server key. \
                 Restart them with the new master key first.",
            ));
        }
        let wrapped = ring.next_key(purpose);
        let key = ServerKey { purpose, version: wrapped.version, created_at: wrapped.created_at };
        tx.put_server_key(&wrapped);
        if purpose == Purpose::Jwt {
            tx.remove_jwt_sessions().await?;
            tx.signal(Signal::Operators);
        }
        let entry = actor.did("server_key.rotated", purpose.as_str());
        // A forged record must not come out of this as a true one.
        let start = tx.audit_start().await?.0.filter(|start| chain::is_in_force(&ring, start));
        let ring = ring.with(&[wrapped])?;
        if let Some(start) = start {
            chain::start_at(&ring, &tx, start);
        }
        chain::append(&ring, &mut tx, vec![entry.with(json!({ "version": key.version }))]).await?;
        tx.signal(Signal::Keys);
        tx.commit().await?;
        self.keys.reload().await?;

        let columns = match purpose {
            Purpose::Digest => DIGESTED,
            Purpose::Secret => SEALED,
            Purpose::Jwt | Purpose::Audit => &[],
        };
        let mut rewritten = 0;
        for column in columns {
            rewritten += self.renew(&ring, purpose, *column).await?;
        }
        Ok(RotatedServerKey { key, rewritten })
    }

    async fn renew(&self, ring: &Keyring, purpose: Purpose, column: Protected) -> Result<u64> {
        let (mut after, mut rewritten) = (0, 0);
        loop {
            let tx = self.store.write_chore().await?;
            let rows = tx.protected_values(column, after, ROWS_PER_TRANSACTION).await?;
            let Some(last) = rows.last() else { return Ok(rewritten) };
            after = last.key;
            let renewed = rows
                .iter()
                .filter_map(|row| Some((row.key, ring.renew(purpose, &row.value, &row.id)?)));
            rewritten += tx.replace_protected_values(column, renewed.collect()).await?;
            tx.commit().await?;
        }
    }

    /// Wraps the server keys anew. The other nodes are not told the new key: the only way to tell
    /// them would be under the old one, which may be why it is being replaced.
    pub(crate) async fn replace_master(
        &self,
        actor: &Actor,
        given: Option<MasterKey>,
    ) -> Result<ReplacedMasterKey> {
        let file = match &self.source {
            MasterKeySource::File(file) => Some(file),
            MasterKeySource::Given(_) => None,
        };
        let new = given.or_else(|| file.is_some().then(MasterKey::generate)).ok_or_else(|| {
            Error::invalid(
                "This hub gets its master key from its settings, so it cannot keep one that it makes. \
                 Send the new one as `master_key`.",
            )
        })?;
        let mut tx = self.store.write(actor).await?;
        let ring = self.unlock(&mut tx).await?;
        let old = ring.master();
        // Repeating a request whose answer was lost must not overwrite `master.key.previous`.
        if new.is(&old) {
            return Err(Error::conflict("That is the master key already."));
        }
        if let Some(file) = file {
            file.stage(&old, &new).map_err(Error::unavailable)?;
        }
        for key in ring.wrap(&new) {
            tx.put_server_key(&key);
        }
        let nodes_to_restart = tx.mark_old_master_nodes().await?;
        chain::append(&ring, &mut tx, vec![actor.did("master_key.replaced", "master")]).await?;
        tx.commit().await?;
        if let Some(file) = file {
            file.promote(&new).map_err(Error::unavailable)?;
        }
        self.keys.current().set_master(new);
        Ok(ReplacedMasterKey { saved: file.is_some(), nodes_to_restart })
    }

    /// All the database's keys, if this node's master key is still the database's.
    async fn unlock(&self, tx: &mut Tx) -> Result<Keyring> {
        let master = self.keys.current().master();
        Keyring::unwrap(master, &tx.server_keys().await?).ok_or_else(|| {
            Error::conflict(
                "This node still holds the old master key. Restart it with the new one.",
            )
        })
    }
}
