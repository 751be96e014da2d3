//! The server keys: one for each purpose, kept in the database wrapped under the master key.

mod authority;
mod cipher;
mod key_file;
mod master;
mod ring;
mod secret_key;

use std::sync::Arc;

use self::key_file::wrong_key;
pub use self::master::MasterKey;
pub(crate) use self::{authority::Authority, key_file::KeyFile, ring::Keyring};
use crate::{
    base::{Lock, Result},
    model::Signal,
    store::{Store, Tx},
};

pub(crate) enum MasterKeySource {
    /// It comes with the hub's settings.
    Given(MasterKey),
    File(KeyFile),
}

/// This node's keyring, kept up to date with the database. Clones share it.
#[derive(Clone)]
pub(crate) struct Keys {
    store: Store,
    ring: Arc<Lock<Arc<Keyring>>>,
}

impl Keys {
    /// Unwraps the database's keys. Only for a database without any are keys made, master included.
    pub(crate) async fn open(store: Store, tx: &mut Tx, source: &MasterKeySource) -> Result<Self> {
        let stored = tx.server_keys().await?;
        let ring = match source {
            _ if stored.is_empty() => generate(tx, source).await?,
            MasterKeySource::Given(master) => {
                Keyring::unwrap(master.clone(), &stored).ok_or_else(wrong_key)?
            }
            MasterKeySource::File(file) => file.unwrap(&stored)?,
        };
        Ok(Self { store, ring: Arc::new(Lock::new(Arc::new(ring))) })
    }

    pub(crate) fn current(&self) -> Arc<Keyring> {
        self.ring.lock().clone()
    }

    /// The keys to check or open `stored` with, which another node may have made under a newer one.
    pub(crate) async fn able_to_read(&self, stored: &[u8]) -> Result<Arc<Keyring>> {
        if !self.current().knows(stored) {
            self.reload().await?;
        }
        Ok(self.current())
    }

    /// The newest keys, even on a node that has not heard of a rotation yet.
    pub(crate) async fn as_of(&self, tx: &Tx) -> Result<Keyring> {
        self.current().with(&tx.server_keys().await?)
    }

    /// Whether `digest` was made from `token`.
    pub(crate) async fn verify(&self, token: &str, digest: &[u8]) -> Result<bool> {
        Ok(self.able_to_read(digest).await?.verify(token, digest))
    }

    pub(crate) async fn reload(&self) -> Result<()> {
        let stored = self.store.read_first().await?.server_keys().await?;
        let mut ring = self.ring.lock();
        *ring = Arc::new(ring.with(&stored)?);
        Ok(())
    }

    pub(crate) async fn keep_reloading(self) {
        loop {
            let changed = self.store.signals().after(self.store.signals().now(), Signal::Keys);
            if let Err(error) = self.reload().await {
                tracing::warn!(%error, "cannot reload the server keys");
            }
            changed.await;
        }
    }
}

async fn generate(tx: &mut Tx, source: &MasterKeySource) -> Result<Keyring> {
    let ring = Keyring::generate(match source {
        MasterKeySource::Given(master) => master.clone(),
        MasterKeySource::File(file) => file.read_or_generate()?,
    });
    for key in ring.wrap(&ring.master()) {
        tx.put_server_key(&key);
    }
    Ok(ring)
}
