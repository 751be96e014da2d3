//! The flags that narrow a list to a span of time.

use clap::Args;

use crate::parse;

#[derive(Args)]
pub struct Period {
    /// Only from this time on: 2h (ago), a date, or an RFC 3339 time
    #[arg(long, value_name = "TIME", value_parser = parse::past_moment)]
    pub since: Option<String>,
    /// Only before this time
    #[arg(long, value_name = "TIME", value_parser = parse::past_moment)]
    pub until: Option<String>,
}
