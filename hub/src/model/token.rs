//! Text that must not be printed: passwords, cookies, JWTs and the tokens in links.

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::base::random;

/// It can be read from a body and written to an answer, and has no `Debug` or `Display`.
#[derive(Clone, Deserialize, utoipa::ToSchema)]
#[serde(from = "String")]
#[schema(as = Secret, value_type = String)]
pub(crate) struct Token(Zeroizing<String>);

impl Token {
    /// The id of the row that will hold its digest, then 256 random bits.
    pub(crate) fn mint(id: &str) -> Self {
        format!("{id}_{}", *Zeroizing::new(hex::encode(random::bytes::<32>()))).into()
    }

    /// The id that a minted token claims.
    pub(crate) fn id(&self) -> &str {
        self.0.rsplit_once('_').map_or("", |(id, _)| id)
    }

    pub(crate) fn expose(&self) -> &str {
        &self.0
    }
}

impl From<String> for Token {
    fn from(text: String) -> Self {
        Self(Zeroizing::new(text))
    }
}

impl Serialize for Token {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0)
    }
}
