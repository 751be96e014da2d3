//! The people and API keys that manage the hub, and what each may do.

pub(crate) mod api_keys;
pub(crate) mod scopes;
