//! How often something has been tried.

use sha2::{Digest, Sha256};

use crate::base::Timestamp;

/// Names what is counted, at a fixed size whatever a caller sends.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Bucket(pub(crate) [u8; 16]);

impl Bucket {
    pub(crate) fn of(kind: &str, subject: &str) -> Self {
        let hash =
            Sha256::new().chain_update(kind).chain_update([0]).chain_update(subject).finalize();
        Self(std::array::from_fn(|index| hash[index]))
    }
}

#[derive(Clone, Copy)]
pub(crate) struct AttemptCount {
    pub(crate) used: i64,
    pub(crate) resets_at: Timestamp,
}
