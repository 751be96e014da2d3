//! The flags that narrow a list to a span of time.

use clap::Args;

use crate::{api::Request, parse};

#[derive(Args)]
pub struct Period {
    /// Only from this time on: 2h (ago), a date, or an RFC 3339 time
    #[arg(long, value_name = "TIME", value_parser = parse::past_moment)]
    pub since: Option<String>,
    /// Only before this time
    #[arg(long, value_name = "TIME", value_parser = parse::past_moment)]
    until: Option<String>,
}

impl Period {
    pub fn is_given(&self) -> bool {
        self.since.is_some() || self.until.is_some()
    }

    pub fn narrow<'a>(&self, request: Request<'a>) -> Request<'a> {
        request.query("since", self.since.as_ref()).query("until", self.until.as_ref())
    }
}
