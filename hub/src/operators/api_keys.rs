//! API keys.

use std::net::IpAddr;

use lanyard_protocol::ApiKey;

use crate::{
    ErrorCode, Hub,
    audit::Actor,
    error::{Error, Result},
    keys::Keyring,
    random,
    store::{Tx, api_keys::StoredApiKey},
};

/// The owner key that the first start writes to `admin.key`.
pub(crate) async fn add_first(keys: &Keyring, tx: &mut Tx) -> Result<ApiKey> {
    let key: ApiKey = random::credential();
    let stored = StoredApiKey {
        id: random::id("key"),
        name: "admin".into(),
        digest: keys.digest(key.expose()),
    };
    tx.add_api_key(key.public_id(), &stored).await?;
    Actor::hub().did("api_key.created", &stored.id).record(keys, tx).await?;
    Ok(key)
}

pub(crate) async fn authenticate(hub: &Hub, text: &str, address: Option<IpAddr>) -> Result<Actor> {
    let invalid = |detail: String| Error::new(ErrorCode::InvalidCredential, detail);
    let key: ApiKey = text.parse().map_err(|error| invalid(format!("The credential {error}.")))?;
    let stored = hub.store().read().await?.api_key(key.public_id()).await?;
    match stored {
        Some(stored)
            if hub.keys_for(&stored.digest).await?.verify(key.expose(), &stored.digest) =>
        {
            Ok(Actor { id: stored.id, address })
        }
        _ => Err(invalid("This hub does not know that API key.".into())),
    }
}
