//! Unpredictable bytes, ids and credentials, from the operating system.

use lanyard_protocol::{Credential, kind::Kind};
use zeroize::Zeroizing;

pub(crate) fn bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the operating system has a random number generator");
    bytes
}

/// A public id such as `agt_5f0c…`.
pub(crate) fn id(prefix: &str) -> String {
    format!("{prefix}_{}", hex::encode(bytes::<10>()))
}

pub(crate) fn credential<K: Kind>() -> Credential<K> {
    Credential::from_entropy(&Zeroizing::new(bytes()))
}
