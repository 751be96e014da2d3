//! MessagePack values in JSON answers.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::value::RawValue;

use crate::Payload;

/// The value as JSON, or else its bytes in base64.
pub(super) fn shown(payload: Option<&Payload>) -> (Option<Box<RawValue>>, Option<String>) {
    let json = payload.and_then(Payload::to_json).and_then(|json| RawValue::from_string(json).ok());
    let base64 = payload.filter(|_| json.is_none()).map(|it| BASE64_STANDARD.encode(it.as_bytes()));
    (json, base64)
}
