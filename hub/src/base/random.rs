//! Unpredictable bytes, ids and credentials, from the operating system.

use lanyard_protocol::{Credential, kind::Kind};
use zeroize::Zeroizing;

use super::time::Timestamp;

pub(crate) fn bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the operating system has a random number generator");
    bytes
}

/// A public id such as `agt_5f0c…`.
pub(crate) fn id(prefix: &str) -> String {
    format!("{prefix}_{}", hex::encode(bytes::<10>()))
}

/// As [`id`], for rows that are added by the thousand. It starts with the time, so that those of
/// one commit share a few pages of each index over ids.
pub(crate) fn timed_id(prefix: &str) -> String {
    let ticks = (Timestamp::now().unix_ms() / 16) as u32;
    format!("{prefix}_{ticks:08x}{}", hex::encode(bytes::<6>()))
}

pub(crate) fn credential<K: Kind>() -> Credential<K> {
    Credential::from_entropy(&Zeroizing::new(bytes()))
}
