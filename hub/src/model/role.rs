//! The roles that people and API keys have, from the lowest to the highest.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Role {
    Readonly,
    Member,
    Admin,
    Owner,
}

impl Role {
    pub(crate) const ALL: [Self; 4] = [Self::Readonly, Self::Member, Self::Admin, Self::Owner];

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Readonly => "readonly",
            Self::Member => "member",
            Self::Admin => "admin",
            Self::Owner => "owner",
        }
    }
}
