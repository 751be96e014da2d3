//! A certificate from the hub's own authority. It and its key are only ever in memory.

use std::{sync::Arc, time::Duration};

use rustls::ServerConfig;

use super::config;
use crate::{
    base::{Error, Lock, Result, Timestamp},
    operators::auto_tls::Issuer,
};

const RENEW_AFTER: Duration = Duration::from_secs(30 * 86_400);

pub(super) struct Issued {
    issuer: Issuer,
    at: Lock<Timestamp>,
}

impl Issued {
    pub(super) fn first(issuer: Issuer, now: Timestamp) -> Result<(Self, Arc<ServerConfig>)> {
        let issued = Self { issuer, at: Lock::new(now) };
        issued.renew(now).map(|config| (issued, config))
    }

    /// A clock that has been set back calls for a new one too.
    pub(super) fn if_due(&self, now: Timestamp) -> Result<Option<Arc<ServerConfig>>> {
        let at = *self.at.lock();
        (now.since(at).max(at.since(now)) >= RENEW_AFTER).then(|| self.renew(now)).transpose()
    }

    fn renew(&self, now: Timestamp) -> Result<Arc<ServerConfig>> {
        let (certificate, key) = self.issuer.issue(now)?;
        let config = config::presenting(vec![certificate], key)
            .map_err(|error| Error::setup(format!("cannot use a new certificate: {error}")))?;
        *self.at.lock() = now;
        Ok(config)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operators::auto_tls::tests::issuer;

    #[test]
    fn a_certificate_is_renewed_once_a_month_and_after_the_clock_is_set_back() {
        let (start, day) = (Timestamp::now(), Duration::from_secs(86_400));
        let (issued, _) = Issued::first(issuer(), start).unwrap();
        let renews = |days: u32| issued.if_due(start + day * days).unwrap().is_some();
        assert_eq!([29, 30, 31, 60, 60, 0].map(renews), [false, true, false, true, false, true]);
    }
}
