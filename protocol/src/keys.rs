//! Everything that is derived from an agent's secret.

use hkdf::Hkdf;
use sha2::Sha256;
use zeroize::Zeroizing;

use crate::{AgentSecret, AgentToken, ENTROPY_BYTES};

pub(crate) type Random = [u8; 32];
pub(crate) type Key = Zeroizing<[u8; 32]>;

pub(crate) fn challenge(secret: &AgentSecret) -> Key {
    expand(&extract(secret, &[]), "lanyard.v1 challenge")
}

pub(crate) fn hello(secret: &AgentSecret, hub: &Random) -> Key {
    expand(&extract(secret, hub), "lanyard.v1 hello")
}

/// The keys of the hub's and of the agent's frames after `hello`, in that order.
pub(crate) fn session(secret: &AgentSecret, hub: &Random, agent: &Random) -> (Key, Key) {
    let hkdf = extract(secret, [*hub, *agent].as_flattened());
    (expand(&hkdf, "lanyard.v1 hub"), expand(&hkdf, "lanyard.v1 agent"))
}

/// The credential that a [`Rotate`](crate::Rotate) offer stands for.
///
/// Both ends derive it from the secret in use and the offer's salt, so whoever reads the frames
/// without that secret learns nothing, and an offer that is repeated means the same credential.
pub fn rotated_credential(secret: &AgentSecret, salt: &[u8; 32]) -> (AgentToken, AgentSecret) {
    let hkdf = extract(secret, salt);
    let token = expand::<ENTROPY_BYTES>(&hkdf, "lanyard.v1 rotate token");
    let secret = expand::<ENTROPY_BYTES>(&hkdf, "lanyard.v1 rotate secret");
    (AgentToken::from_entropy(&token), AgentSecret::from_entropy(&secret))
}

fn extract(secret: &AgentSecret, salt: &[u8]) -> Hkdf<Sha256> {
    Hkdf::new(Some(salt), secret.expose().as_bytes())
}

fn expand<const N: usize>(hkdf: &Hkdf<Sha256>, info: &str) -> Zeroizing<[u8; N]> {
    let mut out = Zeroizing::new([0; N]);
    hkdf.expand(info.as_bytes(), &mut *out).expect("N is far below HKDF's limit of 8160 bytes");
    out
}
