//! Checking the API key that a request came with.

use std::net::IpAddr;

use lanyard_protocol::ApiKey;

use crate::{
    audit::alarms::Subject,
    base::{Error, ErrorCode, Network, Result, Timestamp},
    hub::Hub,
    model::{Actor, ApiKeyStatus, StoredApiKey},
    operators::{
        attempts, last_use,
        principal::{Identity, Principal, noted},
    },
};

pub(crate) async fn authenticate(
    hub: &Hub,
    text: &str,
    address: Option<IpAddr>,
) -> Result<Principal> {
    let refuse = |subject, error| noted(hub, address, subject, error);
    let key: ApiKey = text.parse().map_err(|error| {
        refuse(None, Error::invalid_credential(format!("The credential {error}.")))
    })?;
    let prefix = key.public_id();
    let stored = hub.store().read().await?.api_key_by_prefix(prefix).await?;
    let stored = stored.ok_or_else(|| refuse(None, unknown()))?;
    let subject = Some(Subject { project: stored.project, id: stored.id.clone() });
    let digest = match &stored.previous {
        Some((old, _)) if old.prefix == prefix => &old.digest,
        _ => &stored.current.digest,
    };
    if !hub.keys_for(digest).await?.verify(key.expose(), digest) {
        return Err(refuse(subject, unknown()));
    }
    let used_at = stored.used_at;
    let principal = admit(stored, prefix, address).map_err(|error| refuse(subject, error))?;
    if let Some(rate) = principal.limits.rate {
        attempts::by_key(hub, &principal.actor.id, rate).await?;
    }
    last_use::note(hub, &principal.actor.id, used_at);
    Ok(principal)
}

/// All the checks that can change after the key's text has been verified.
pub(crate) fn admit(
    stored: StoredApiKey,
    prefix: &str,
    address: Option<IpAddr>,
) -> Result<Principal> {
    match stored.status() {
        ApiKeyStatus::Revoked => {
            return Err(Error::invalid_credential("This API key has been revoked."));
        }
        ApiKeyStatus::Expired => {
            return Err(Error::invalid_credential("This API key has expired."));
        }
        ApiKeyStatus::Active => {}
    }
    let mut limits = stored.limits.clone();
    match &stored.previous {
        _ if stored.current.prefix == prefix => {}
        // As an expiry, so that an old key cannot mint or rotate its way past its grace.
        Some((old, until)) if old.prefix == prefix && *until > Timestamp::now() => {
            limits.expires_at = Some(limits.expires_at.map_or(*until, |end| end.min(*until)));
        }
        _ => {
            return Err(Error::invalid_credential(
                "This API key has been rotated. Use the new one.",
            ));
        }
    }
    if !Network::admits(limits.addresses.as_deref(), address) {
        let from = address.map_or("an unknown address".into(), |address| address.to_string());
        let detail = format!("This API key may not be used from {from}.");
        return Err(Error::new(ErrorCode::AddressNotAllowed, detail));
    }
    Ok(Principal {
        actor: Actor { id: stored.id.clone(), address },
        hub_wide: stored.project.is_none().then(|| stored.grant()),
        projects: stored.project.map(|project| (project, stored.grant())).into_iter().collect(),
        limits,
        identity: Identity::Key { stored: Box::new(stored), prefix: prefix.to_owned() },
    })
}

pub(crate) fn unknown() -> Error {
    Error::invalid_credential("This hub does not know that API key.")
}
