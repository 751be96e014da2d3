//! `admin.key`: the way in for whoever has the hub's machine.

use super::api_keys;
use crate::{
    base::{ErrorCode, Result, data_dir},
    config::Config,
    hub::Hub,
    keys::Keyring,
    model::Role,
    store::Tx,
};

impl Hub {
    /// Writes a new owner key to `admin.key` in the data directory, unless the one there still
    /// works, and returns whether it did. This lets the hub's operator back in after every owner's
    /// key and password is lost. It is audited.
    pub async fn recover_admin_key(&self) -> Result<bool> {
        let path = self.config().data_dir.join(data_dir::ADMIN_KEY);
        if let Some(text) = data_dir::read_line(&path)? {
            match api_keys::authenticate(self, &text, None).await {
                Ok(holder) if holder.may_confer(Role::Owner, None).is_ok() => return Ok(false),
                Err(error) if error.code() == ErrorCode::Unavailable => return Err(error),
                _ => {}
            }
        }
        let mut tx = self.store().write().await?;
        issue(self.config(), &self.keys(), &mut tx).await?;
        tx.commit().await.map(|()| true)
    }
}

/// The file is written before the commit, so no owner key ever exists that nobody has.
pub(crate) async fn issue(config: &Config, keys: &Keyring, tx: &mut Tx) -> Result<()> {
    let key = api_keys::add_for_hub(keys, tx).await?;
    let path = config.data_dir.join(data_dir::ADMIN_KEY);
    // It may be the only way into another database that this directory was used with.
    if let Some(previous) = data_dir::read_line(&path)? {
        data_dir::write_line(&path.with_added_extension("previous"), &previous)?;
    }
    data_dir::write_line(&path, key.expose())
}
