//! Which credential to dial with, and the agent's half of a live rotation.
//!
//! The new credential is saved beside the old one before the hub sees it, and the old one is removed
//! only after the hub has welcomed the new one. At every moment, the source holds one that works.

use lanyard_protocol::rotated_credential;

use super::{Credential, Credentials, Source};

pub(crate) struct Keyring {
    source: Source,
    /// As last loaded or saved.
    pub(crate) credentials: Credentials,
}

/// What the source gave, compared with the time before.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reloaded {
    Same,
    Changed,
    Failed,
}

impl Keyring {
    pub(crate) fn new(source: Source, credentials: Credentials) -> Self {
        Self { source, credentials }
    }

    pub(crate) async fn reload(&mut self) -> Reloaded {
        match self.source.load().await {
            Ok(loaded) if loaded == self.credentials => Reloaded::Same,
            Ok(loaded) => {
                self.credentials = loaded;
                Reloaded::Changed
            }
            Err(error) => {
                tracing::warn!("keeping the credential that was last loaded: {error}");
                Reloaded::Failed
            }
        }
    }

    /// Saves the credential that `salt` stands for. `Ok` means: dial again. The error is the reason
    /// to give for declining.
    pub(crate) async fn accept(
        &mut self,
        in_use: &Credential,
        salt: &[u8; 32],
    ) -> Result<(), String> {
        let (token, secret) = rotated_credential(&in_use.secret, salt);
        let offered = Credential { token, secret };
        // Then this connection is on the fallback because the hub turned its own offer down.
        if offered == self.credentials.current {
            return Err("the hub did not accept the credential that it offered".into());
        }
        let saved = self.source.load().await.map_err(|error| error.to_string())?;
        if saved != self.credentials && saved.current != *in_use {
            // Someone has installed another credential, which must be tried and not overwritten.
            self.credentials = saved;
            return Ok(());
        }
        let both = Credentials::new(offered, Some(in_use.clone()));
        self.source.save(both.clone()).await.map_err(|error| error.to_string())?;
        self.credentials = both;
        Ok(())
    }

    /// Forgets the fallback, now that the hub has welcomed its successor.
    pub(crate) async fn confirm(&mut self, in_use: &Credential) {
        if self.credentials.fallback.is_none()
            || self.credentials.current != *in_use
            || self.reload().await != Reloaded::Same
        {
            return;
        }
        tracing::info!("rotated to the credential {}", in_use.id());
        match self.source.save(in_use.clone().into()).await {
            Ok(()) => self.credentials.fallback = None,
            Err(error) => tracing::warn!("the retired credential is still saved: {error}"),
        }
    }
}
