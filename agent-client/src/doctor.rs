//! One dial, with a note of every stage.

use lanyard_protocol::Introduction;

use crate::{Check, Endpoint, Failure, Stage, credentials::Source, dial::Trail, handshake};

/// What [`Builder::diagnose`](crate::Builder::diagnose) found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Diagnosis {
    /// The stages that worked, in order.
    pub passed: Vec<Check>,
    /// The one that did not.
    pub failure: Option<Failure>,
}

pub(crate) async fn diagnose(
    endpoint: &Endpoint,
    source: &Source,
    mut introduction: Introduction,
) -> Diagnosis {
    introduction.send_only = true;
    let mut trail = Trail::recording();
    let outcome = async {
        let loaded = source.load().await;
        let credentials = loaded.map_err(|e| Failure::new(Stage::Credential, e.to_string()))?;
        let id = credentials.current.id();
        trail.pass(Stage::Credential, || format!("{id} and its secret are well-formed"));
        let connecting = handshake::connect(endpoint, &credentials, &mut introduction, &mut trail);
        connecting.await?.close("checked").await;
        Ok::<_, Failure>(())
    };
    let failure = outcome.await.err();
    let mut passed = trail.into_checks();
    if let Some(failure) = &failure {
        passed.truncate(passed.iter().take_while(|check| check.stage != failure.stage).count());
    }
    Diagnosis { passed, failure }
}
