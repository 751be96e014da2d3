//! Where a person must have a second factor.

use std::collections::BTreeSet;

use crate::{
    base::{Error, ErrorCode},
    model::{key::Key, project::Project},
};

#[derive(Clone, Default)]
pub(crate) struct Requirement {
    /// For all that the person does.
    pub(crate) everywhere: bool,
    /// Those of their memberships that require it.
    pub(crate) projects: BTreeSet<Key<Project>>,
}

impl Requirement {
    pub(crate) fn applies(&self) -> bool {
        self.everywhere || !self.projects.is_empty()
    }
}

pub(crate) fn unmet() -> Error {
    Error::new(
        ErrorCode::SecondFactorRequired,
        "An owner requires a second factor for this, and your account has none. Set one up in the \
         console, or with `lanyard account second-factor on`.",
    )
}
