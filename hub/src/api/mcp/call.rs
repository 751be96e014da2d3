//! What a tool is given, and what it answers with.

use std::{sync::Arc, time::Duration};

use rmcp::model::CallToolResult;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{progress::Listener, untrusted};
use crate::{
    api::{app::App, json, problem::log_cause},
    base::{Error, ErrorCode, Result, text::clip},
};

/// A list of agents or events ends early once it holds this much.
pub(super) const PAGE_BYTES: usize = 24 << 10;
pub(super) const DEFAULT_LIMIT: usize = 20;
pub(super) const MAX_LIMIT: usize = 100;

#[derive(Clone, Copy)]
pub(super) struct Times {
    /// How long a call waits.
    pub(super) wait: Duration,
    /// Those of a command that it sends.
    pub(super) ttl: Duration,
    pub(super) timeout: Duration,
}

pub(super) struct Call {
    pub(super) app: Arc<App>,
    pub(super) times: Times,
    /// The client, if it has asked for progress.
    pub(super) listener: Option<Listener>,
}

/// Takes the text, so that it is not kept while the call waits.
pub(super) fn parse<T: DeserializeOwned>(arguments: String) -> Result<T> {
    json::read(arguments.as_bytes()).map_err(|cause| {
        Error::invalid(format!("The arguments cannot be used: {}.", clip(&cause, 500)))
    })
}

pub(super) fn limit(given: Option<usize>) -> Result<usize> {
    match given.unwrap_or(DEFAULT_LIMIT) {
        limit @ 1..=MAX_LIMIT => Ok(limit),
        _ => Err(Error::invalid(format!("`limit` takes 1 to {MAX_LIMIT}."))),
    }
}

/// The first of `items`, and as many more as fit in a page.
pub(super) fn page(items: impl Iterator<Item = Value>) -> Vec<Value> {
    let mut bytes = 0;
    let fitting = items.enumerate().take_while(|(index, item)| {
        bytes += item.to_string().len();
        *index == 0 || bytes <= PAGE_BYTES
    });
    fitting.map(|(_, item)| item).collect()
}

/// `object` keeps what agents wrote under keys named `untrusted`.
pub(super) fn answer(mut object: Value, is_error: bool) -> CallToolResult {
    object["notice"] = untrusted::NOTICE.into();
    let mut result = CallToolResult::structured(untrusted::visible(&object));
    result.is_error = Some(is_error);
    result
}

/// A refusal in a form that the model can read, with the `code` and `detail` of the HTTP API.
pub(super) fn refusal(error: &Error, command_id: Option<&str>) -> CallToolResult {
    let mut object = json!({ "code": error.code().as_str(), "detail": error.detail() });
    log_cause(error);
    if let Some(id) = command_id {
        object["command_id"] = id.into();
    } else if error.code() == ErrorCode::Unavailable {
        object["advice"] = "If this call sends a command, that may have been stored. \
            Repeat such a call only with the `idempotency_key` that it had."
            .into();
    }
    CallToolResult::structured_error(object)
}
