//! What a sender notes on a command for its own use. The agent never sees it.

use std::collections::BTreeMap;

use crate::base::{Error, Result};

pub(crate) type Metadata = BTreeMap<String, serde_json::Value>;

const MAX_BYTES: usize = 1024;

/// As it is stored. `None` if it is empty.
pub(crate) fn text(metadata: &Metadata) -> Option<String> {
    Some(metadata).filter(|it| !it.is_empty()).and_then(|it| serde_json::to_string(it).ok())
}

pub(crate) fn check(metadata: &Metadata) -> Result<()> {
    match text(metadata).map_or(0, |text| text.len()) {
        ..=MAX_BYTES => Ok(()),
        size => Err(Error::invalid(format!(
            "`metadata` takes at most {MAX_BYTES} bytes as JSON, not {size}."
        ))),
    }
}
