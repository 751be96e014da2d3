//! What a person types: six digits from their app, or a recovery code.

use serde::Deserialize;
use zeroize::Zeroizing;

use crate::{base::random, model::token::Token};

pub(crate) const RECOVERY_CODES: usize = 10;
/// Too many to guess, so a recovery code works even while the app's codes are locked.
const RECOVERY_BYTES: usize = 10;

/// Without the spaces and hyphens that make it easier to read, and in lower case.
#[derive(Deserialize, utoipa::ToSchema)]
#[serde(from = "String")]
#[schema(as = SecondFactorCode, value_type = String)]
pub(crate) struct Code(Zeroizing<String>);

impl Code {
    pub(crate) fn new_recovery_code() -> Self {
        hex::encode(random::bytes::<RECOVERY_BYTES>()).into()
    }

    pub(crate) fn is_recovery_code(&self) -> bool {
        self.0.len() == 2 * RECOVERY_BYTES
    }

    pub(crate) fn expose(&self) -> &str {
        &self.0
    }

    /// What the digest of a recovery code is made from, so that it fits no other account.
    pub(crate) fn of_account(&self, user: &str) -> Token {
        format!("{user} {}", self.expose()).into()
    }

    /// In groups of five.
    pub(crate) fn shown(&self) -> Token {
        let groups = self.0.as_bytes().chunks(5).map(String::from_utf8_lossy);
        Vec::from_iter(groups).join("-").into()
    }
}

impl From<String> for Code {
    fn from(mut text: String) -> Self {
        text.retain(|c| c != '-' && !c.is_whitespace());
        text.make_ascii_lowercase();
        Self(Zeroizing::new(text))
    }
}
