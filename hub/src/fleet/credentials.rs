//! An agent's token and secret as they are stored, and getting the secret back.

use lanyard_protocol::{AgentSecret, AgentToken};

use crate::{
    base::{Error, Result},
    keys::Keys,
    model::StoredCredential,
};

pub(super) async fn secret(keys: &Keys, stored: &StoredCredential) -> Result<AgentSecret> {
    let plain = keys.able_to_read(&stored.secret).await?.open(&stored.secret, &stored.id)?;
    str::from_utf8(&plain).map_err(Error::unavailable)?.parse().map_err(Error::unavailable)
}

pub(super) fn seal(keys: &Keys, token: &AgentToken, secret: &AgentSecret) -> StoredCredential {
    let (keys, id) = (keys.current(), token.public_id().to_owned());
    let secret = keys.seal(secret.expose().as_bytes(), &id);
    StoredCredential { id, digest: keys.digest(token.expose()), secret }
}
