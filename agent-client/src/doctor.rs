//! One dial, with a note of every stage.

use lanyard_protocol::Introduction;

use crate::{Endpoint, Failure, Stage, credentials::Source, link};

/// What [`Builder::diagnose`](crate::Builder::diagnose) found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Diagnosis {
    /// The stages that worked, in order.
    pub passed: Vec<Check>,
    /// The one that did not.
    pub failure: Option<Failure>,
}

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
    pub(crate) fn pass(&mut self, stage: Stage, detail: impl FnOnce() -> String) {
        let Some(checks) = &mut self.0 else { return };
        // A dial that starts over replaces its earlier notes.
        checks.truncate(checks.iter().position(|c| c.stage == stage).unwrap_or(checks.len()));
        checks.push(Check { stage, detail: detail() });
    }
}

pub(crate) async fn diagnose(
    endpoint: &Endpoint,
    source: &Source,
    mut introduction: Introduction,
) -> Diagnosis {
    introduction.send_only = true;
    let mut trail = Trail(Some(Vec::new()));
    let outcome = async {
        let loaded = source.load().await;
        let credentials = loaded.map_err(|e| Failure::new(Stage::Credential, e.to_string()))?;
        let id = credentials.current.id();
        trail.pass(Stage::Credential, || format!("{id} and its secret are well-formed"));
        link::dial(endpoint, &credentials, &introduction, &mut trail).await?.close("checked").await;
        Ok::<_, Failure>(())
    };
    let failure = outcome.await.err();
    let mut passed = trail.0.unwrap_or_default();
    if let Some(failure) = &failure {
        passed.truncate(passed.iter().take_while(|check| check.stage != failure.stage).count());
    }
    Diagnosis { passed, failure }
}
