//! An agent's token and secret as they are stored, and getting the secret back.

use lanyard_protocol::{AgentSecret, AgentToken, rotated_credential};

use crate::{
    base::{Error, Result},
    keys::Keys,
    model::{StoredCredential, credential::Successor},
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

/// What a live rotation away from the credential `id` gives: as it is stored, with its salt, and its
/// secret.
pub(super) fn successor(keys: &Keys, id: &str, secret: &AgentSecret) -> (Successor, AgentSecret) {
    let salt = keys.current().rotation_salt(id);
    let (token, secret) = rotated_credential(secret, &salt);
    (Successor { credential: seal(keys, &token, &secret), salt }, secret)
}
