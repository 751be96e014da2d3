//! The counts behind a project's charts.

use super::{key::Key, project::Project};

/// One measure of one project in one minute, which counts from 1970.
pub(crate) struct Reading {
    pub(crate) project: Key<Project>,
    pub(crate) minute: i64,
    pub(crate) measure: String,
    pub(crate) amount: i64,
}
