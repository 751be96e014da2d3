//! Taking a tool's arguments out of a message before `rmcp` reads it.
//!
//! It would round large integers, and keep several parsed copies for as long as the call lasts. As
//! text, the arguments go through the same checks as the body of a route.

use serde::Deserialize;
use serde_json::value::RawValue;

use crate::base::{Error, ErrorCode, Result};

/// For all of a message but a tool's arguments.
const MAX_ENVELOPE_BYTES: usize = 32 << 10;

pub(super) struct Message {
    /// The message, with `{}` in place of `arguments`.
    pub(super) envelope: Vec<u8>,
    /// The text of a JSON object.
    pub(super) arguments: Option<String>,
    pub(super) lists_tools: bool,
}

#[derive(Default, Deserialize)]
struct Outline<'a> {
    method: String,
    #[serde(borrow)]
    params: Option<Parameters<'a>>,
}

#[derive(Deserialize)]
struct Parameters<'a> {
    #[serde(borrow)]
    arguments: Option<&'a RawValue>,
}

impl Message {
    /// A malformed message stays whole, so that `rmcp` answers it as the protocol prescribes.
    pub(super) fn split(bytes: Vec<u8>) -> Result<Self> {
        let Outline { method, params } = serde_json::from_slice(&bytes).unwrap_or_default();
        let arguments = params.and_then(|params| params.arguments).map(RawValue::get);
        let arguments = arguments.filter(|text| method == "tools/call" && text.starts_with('{'));
        let envelope = match arguments {
            Some(text) => {
                let start = text.as_ptr().addr() - bytes.as_ptr().addr();
                [&bytes[..start], b"{}", &bytes[start + text.len()..]].concat()
            }
            None => bytes.clone(),
        };
        if envelope.len() > MAX_ENVELOPE_BYTES {
            let detail = format!(
                "The message is over {MAX_ENVELOPE_BYTES} bytes, not counting a tool's arguments."
            );
            return Err(Error::new(ErrorCode::TooLarge, detail));
        }
        let arguments = arguments.map(str::to_owned);
        Ok(Self { envelope, arguments, lists_tools: method == "tools/list" })
    }
}
