//! The command `echo`, sent to a whole fleet by selector.

use lanyard_tests::{Value, json, text};
use reqwest::Method;

use crate::{
    api::Api,
    callers::{Call, Http},
    lab::Lab,
    rows,
    side::Side,
    store::Store,
    traffic::Payload,
};

pub const ECHOED: &str = "SELECT COUNT(*) FROM commands WHERE state = 'succeeded'";

/// A store whose `size` agents are the fleet.
pub async fn store(lab: &mut Lab, side: Side, size: usize) -> Store {
    let store = lab.store(side, size).await;
    label(&store, size).await;
    store
}

/// Makes the first `size` agents the fleet.
pub async fn label(store: &Store, size: usize) {
    store.execute(&rows::web_role(size)).await;
    store.settle().await;
}

/// Returns once the command has succeeded on all `size` agents. With a `window` it is a rollout.
pub async fn run(api: &Api, size: usize, window: Option<usize>) {
    let path = progress_path(&text(&api.post("commands", &command(window)).await["batch"]));
    loop {
        let batch = api.get(&path).await;
        if batch["state"] != "running" {
            return assert!(batch["counts"]["succeeded"] == size, "{batch}");
        }
    }
}

/// Sends the command again whenever it has finished.
pub fn sender(api: Api, window: Option<usize>) -> impl Call {
    let request = move |last: &Value| {
        let running = if last["state"] == "running" { &last["id"] } else { &last["batch"] };
        match running.as_str() {
            Some(id) => api.request(Method::GET, &progress_path(id)),
            None => api.request(Method::POST, "commands").json(&command(window)),
        }
    };
    Http::new(request, |answer| match answer["state"].as_str() {
        None => answer["skipped_count"] == 0,
        Some(state) => state == "running" || answer["counts"]["succeeded"] == answer["total"],
    })
}

fn command(window: Option<usize>) -> Value {
    let rollout = window.map(|at_once| json!({"at_once": at_once}));
    json!({"name": "echo", "args": Payload::new().text(), "selector": "role=web", "rollout": rollout})
}

fn progress_path(batch: &str) -> String {
    format!("batches/{batch}?wait=50")
}
