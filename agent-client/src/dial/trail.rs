//! The stages that a dial has passed, for a diagnosis.

use crate::Stage;

/// A stage that worked.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Check {
    /// Which one.
    pub stage: Stage,
    /// What was seen.
    pub detail: String,
}

/// Collects the checks of a dial. The default collects none, and costs an ordinary dial nothing.
#[derive(Default)]
pub(crate) struct Trail(Option<Vec<Check>>);

impl Trail {
    pub(crate) fn recording() -> Self {
        Self(Some(Vec::new()))
    }

    pub(crate) fn pass(&mut self, stage: Stage, detail: impl FnOnce() -> String) {
        let Some(checks) = &mut self.0 else { return };
        // A dial that starts over replaces its earlier notes.
        checks.truncate(checks.iter().position(|c| c.stage == stage).unwrap_or(checks.len()));
        checks.push(Check { stage, detail: detail() });
    }

    pub(crate) fn into_checks(self) -> Vec<Check> {
        self.0.unwrap_or_default()
    }
}
