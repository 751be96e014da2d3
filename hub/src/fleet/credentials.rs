//! Storing an agent's token and secret, and getting the secret back.

use lanyard_protocol::{AgentSecret, AgentToken};

use crate::{
    base::{Error, Result},
    keys::Keys,
    model::{Agent, Key, StoredCredential},
    store::Tx,
};

pub(super) async fn secret(keys: &Keys, stored: &StoredCredential) -> Result<AgentSecret> {
    let plain = keys.able_to_read(&stored.secret).await?.open(&stored.secret, &stored.id)?;
    str::from_utf8(&plain).map_err(Error::unavailable)?.parse().map_err(Error::unavailable)
}

pub(super) async fn add(
    keys: &Keys,
    tx: &mut Tx,
    agent: Key<Agent>,
    token: &AgentToken,
    secret: &AgentSecret,
    offer_salt: Option<[u8; 32]>,
) -> Result<()> {
    let (keys, id) = (keys.current(), token.public_id().to_owned());
    let secret = keys.seal(secret.expose().as_bytes(), &id);
    let stored = StoredCredential { id, digest: keys.digest(token.expose()), secret };
    tx.add_credential(agent, stored, offer_salt).await
}
