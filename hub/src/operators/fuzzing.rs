//! For tests/fuzz.
#![allow(missing_docs)]

use super::smtp::SmtpServer;
use crate::base::Result;

pub fn smtp_url(url: &str) -> Result<()> {
    SmtpServer::new(url, "https://hub.test").map(drop)
}
