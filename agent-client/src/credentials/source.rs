//! Calls a provider without trusting it to be quick or not to panic.

use std::{sync::Arc, time::Duration};

use tokio::sync::Mutex;

use super::{CredentialProvider, Credentials};
use crate::{BoxError, Error, durable::off_thread};

const PATIENCE: Duration = Duration::from_secs(30);
const NAME: &str = "the credential provider";

#[derive(Clone)]
pub(crate) struct Source {
    provider: Arc<dyn CredentialProvider>,
    /// Held for as long as a call really runs, so a provider that hangs costs one thread, and a
    /// save that was given up on cannot land after a later one.
    turn: Arc<Mutex<()>>,
}

impl Source {
    pub(crate) fn new(provider: impl CredentialProvider) -> Self {
        Self { provider: Arc::new(provider), turn: Arc::default() }
    }

    /// Loads on the caller's thread, to report a bad setting before there is a runtime.
    pub(crate) fn check(&self) -> Result<(), Error> {
        self.provider.load().map(drop).map_err(explain)
    }

    pub(crate) async fn load(&self) -> Result<Credentials, Error> {
        match self.provider.fixed() {
            Some(credential) => Ok(credential.clone().into()),
            None => self.call(|provider| provider.load().map_err(explain)).await,
        }
    }

    /// Succeeds only if the provider then gives back what it was given.
    pub(crate) async fn save(&self, credentials: Credentials) -> Result<(), Error> {
        self.call(move |provider| {
            provider.save(&credentials).map_err(explain)?;
            if provider.load().map_err(explain)?.current != credentials.current {
                return Err(Error::setting(NAME, "does not load the credential that it saved"));
            }
            Ok(())
        })
        .await
    }

    async fn call<T: Send + 'static>(
        &self,
        call: impl FnOnce(&dyn CredentialProvider) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let provider = self.provider.clone();
        let answer = async {
            let turn = self.turn.clone().lock_owned().await;
            off_thread(move || {
                let _turn = turn;
                call(&*provider)
            })
            .await
        };
        tokio::time::timeout(PATIENCE, answer)
            .await
            .unwrap_or_else(|_| Err(Error::setting(NAME, "gave no answer in 30 seconds")))
    }
}

fn explain(error: BoxError) -> Error {
    match error.downcast::<Error>() {
        Ok(ours) => *ours,
        Err(other) => {
            Error::setting(NAME, format!("says: {}", crate::text::printable(&other.to_string())))
        }
    }
}
