//! Changing the agents that a command line names, one after another.

use serde_json::{Value, json};

use crate::{
    failure::{Failure, Result},
    output::Output,
};

/// A mistyped name does not spare the agents after it. Returns the id and name of each agent that
/// was changed, and the last failure. Earlier failures are printed.
pub async fn change_each(
    names: &[String],
    out: Output,
    change: impl AsyncFn(&str) -> Result<Value>,
) -> (Vec<Value>, Option<Failure>) {
    let (mut done, mut failed) = (Vec::new(), None);
    for name in names {
        match change(name).await {
            Ok(agent) => done.push(json!({ "id": agent["id"], "name": agent["name"] })),
            Err(failure) => {
                if let Some(earlier) = failed.replace(failure.about(name)) {
                    out.failure(&earlier);
                }
            }
        }
    }
    (done, failed)
}
