//! `admin.key`: the way in for whoever has the hub's machine.

use std::{path::PathBuf, sync::Arc};

use super::{api_keys::ApiKeys, authentication::OperatorAuthentication};
use crate::{
    base::{ErrorCode, Result, data_dir},
    model::Role,
    store::{Store, Tx},
};

pub(crate) struct AdminKey {
    pub(super) store: Store,
    pub(super) authentication: Arc<OperatorAuthentication>,
    pub(super) api_keys: Arc<ApiKeys>,
    pub(super) path: PathBuf,
}

impl AdminKey {
    /// Issues a new one unless the one in the file still works, and returns whether it did.
    pub(crate) async fn recover(&self) -> Result<bool> {
        if let Some(text) = data_dir::read_line(&self.path)? {
            match self.authentication.by_api_key(&text, None, false).await {
                Ok(holder) if holder.may_confer(Role::Owner, None).is_ok() => return Ok(false),
                Err(error) if error.code() == ErrorCode::Unavailable => return Err(error),
                _ => {}
            }
        }
        let mut tx = self.store.write_chore().await?;
        self.issue(&mut tx).await?;
        tx.commit().await.map(|()| true)
    }

    /// The file is written before the commit, so no owner key ever exists that nobody has.
    pub(super) async fn issue(&self, tx: &mut Tx) -> Result<()> {
        let key = self.api_keys.add_for_hub(tx).await?;
        // It may be the only way into another database that this directory was used with.
        if let Some(previous) = data_dir::read_line(&self.path)? {
            data_dir::write_line(&self.path.with_added_extension("previous"), &previous)?;
        }
        data_dir::write_line(&self.path, key.expose())
    }
}
