//! TLS under the hub's own authority. The database holds it, so every node has the same one.

use std::{
    net::IpAddr,
    sync::{Arc, OnceLock},
};

use lanyard_settings::{Url, certificates};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use serde_json::json;

use crate::{
    base::{Error, Result, Timestamp},
    journal::Journal,
    keys::{Authority, Keys},
    model::Actor,
    store::{Store, Tx, tables::authority::SealedAuthority},
};

pub(crate) struct AutoTls {
    pub(super) store: Store,
    pub(super) keys: Keys,
    pub(super) journal: Journal,
    /// Set once this node serves under it.
    pub(super) authority: OnceLock<Arc<Authority>>,
}

/// Makes one node's certificates.
pub(crate) struct Issuer {
    authority: Arc<Authority>,
    names: Vec<String>,
}

impl AutoTls {
    /// For a node that listens on `address`. The first call on a database makes the authority.
    pub(crate) async fn issuer(&self, public_url: Option<&str>, address: IpAddr) -> Result<Issuer> {
        let names = names(public_url, address)?;
        let sealed = self.find_or_create().await?;
        let opened = Authority::open(&*self.keys.able_to_read(&sealed.secret).await?, sealed)?;
        Ok(Issuer { authority: self.authority.get_or_init(|| opened.into()).clone(), names })
    }

    /// The value of `LANYARD_CA_CERT`, if this node serves under the authority.
    pub(crate) fn ca_cert(&self) -> Option<String> {
        Some(certificates::to_base64(self.authority.get()?.certificate()))
    }

    /// Makes a new authority if `ca_cert` is the present one's, and returns whether it did.
    pub(crate) async fn replace(&self, ca_cert: &str) -> Result<bool> {
        let retired = certificates::from_base64(ca_cert)
            .map_err(|problem| Error::setup(format!("the authority to replace {problem}")))?;
        let tx = self.store.write_chore().await?;
        if tx.authority().await?.is_none_or(|present| present.certificate != *retired) {
            return Ok(false);
        }
        self.create(tx).await.map(|_| true)
    }

    async fn find_or_create(&self) -> Result<SealedAuthority> {
        // Reading first lets a hub start on a full disk.
        if let Some(found) = self.store.read().await?.authority().await? {
            return Ok(found);
        }
        let tx = self.store.write_chore().await?;
        match tx.authority().await? {
            Some(made_by_another_node) => Ok(made_by_another_node),
            None => self.create(tx).await,
        }
    }

    async fn create(&self, mut tx: Tx) -> Result<SealedAuthority> {
        let new = Authority::generate(&self.keys.as_of(&tx).await?)?;
        let replaced = tx.authority().await?.map(|old| old.id);
        tx.put_authority(&new);
        let entry = Actor::hub().did("authority.created", &new.id);
        self.journal.record(&mut tx, entry.with(json!({ "replaced": replaced }))).await?;
        tx.commit().await.map(|()| new)
    }
}

impl Issuer {
    pub(crate) fn issue(
        &self,
        now: Timestamp,
    ) -> Result<(CertificateDer<'static>, PrivateKeyDer<'static>)> {
        self.authority.issue(&self.names, now)
    }
}

/// The public URL's host, and those by which the node's own machine and its neighbours reach it.
fn names(public_url: Option<&str>, address: IpAddr) -> Result<Vec<String>> {
    let mut names = Vec::from(["localhost", "127.0.0.1", "::1"].map(String::from));
    names.extend((!address.is_unspecified()).then(|| address.to_string()));
    if let Some(given) = public_url {
        // This turns an international name into ASCII.
        let ascii = reqwest::Url::parse(given);
        let url = Url::of_hub(ascii.as_ref().map_or(given, reqwest::Url::as_str))
            .map_err(|problem| Error::setup(format!("the public URL {problem}")))?;
        if !url.secure {
            return Err(Error::setup("a hub that serves TLS needs an https:// public URL"));
        }
        names.push(url.host.trim_end_matches('.').to_owned());
    }
    names.sort();
    names.dedup();
    Ok(names)
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;
    use crate::keys::{Keyring, MasterKey};

    pub(crate) fn issuer() -> Issuer {
        let ring = Keyring::generate(MasterKey::generate());
        let authority = Authority::open(&ring, Authority::generate(&ring).unwrap()).unwrap();
        Issuer { authority: authority.into(), names: vec!["hub.test".into()] }
    }

    #[test]
    fn the_certificate_names_the_public_host_however_the_url_spells_it() {
        for (url, host) in [
            ("https://Hub.test.:7420/fleet", "hub.test"),
            ("https://[fd00::1]", "fd00::1"),
            ("https://bücher.test", "xn--bcher-kva.test"),
        ] {
            let names = names(Some(url), [0, 0, 0, 0].into()).unwrap();
            assert!(names.len() == 4 && names.contains(&host.into()), "{url}: {names:?}");
        }
    }
}
