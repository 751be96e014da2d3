//! The flags that limit a new API key.

use serde_json::{Value, json};

use crate::parse;

#[derive(clap::Args)]
pub struct KeyLimits {
    /// When it stops working: a duration such as 90d, a date or a time
    #[arg(long, value_name = "WHEN", value_parser = parse::moment)]
    expires: Option<String>,
    /// An address or range that it may be used from; may be repeated
    #[arg(long, value_name = "RANGE", value_delimiter = ',')]
    allow_address: Option<Vec<String>>,
    /// Requests a minute
    #[arg(long, value_name = "N")]
    rate_limit: Option<u32>,
    /// A command that it may send and read, or a start such as 'deploy.*'; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    pub allow_command: Option<Vec<String>>,
    /// Limit it to the agents that match: role=web, zone!=eu, canary or !canary; may be repeated
    #[arg(short, long, alias = "selector", value_name = "SELECTOR", value_parser = parse::selector)]
    label: Vec<String>,
}

impl KeyLimits {
    /// `body` with these, for `POST /v1/api-keys`.
    pub fn added_to(&self, mut body: Value) -> Value {
        body["expires_at"] = json!(self.expires);
        body["allowed_addresses"] = json!(self.allow_address);
        body["rate_limit_per_minute"] = json!(self.rate_limit);
        body["allowed_commands"] = json!(parse::list(&self.allow_command));
        body["selector"] = json!(parse::joined(&self.label));
        body
    }
}
