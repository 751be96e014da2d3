//! The kinds of busy caller, and what each needs in the database.

use lanyard_tests::{json, text};
use reqwest::Method;

use crate::{api::answer, hub::Hub, lab::Lab, rows, side::Side, store::Store};

pub const PASSWORD: &str = "a password for the benchmark";
/// The agents that bulk revokes take.
pub const DOOMED: usize = 20_000;
const QUEUED_EACH: usize = 10;
const SEARCHED: usize = 100_000;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Kind {
    Sends,
    Mints,
    Enrolments,
    Logins,
    LongPolls,
    Searches,
    Pruning,
    BulkRevokes,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Sends => "Sends",
            Self::Mints => "Mints",
            Self::Enrolments => "Enrolments",
            Self::Logins => "Logins",
            Self::LongPolls => "Long polls",
            Self::Searches => "Searches",
            Self::Pruning => "Pruning",
            Self::BulkRevokes => "Bulk revokes",
        }
    }

    pub(super) async fn seed(self, lab: &Lab, store: &Store, callers: usize) {
        let script = match self {
            Self::Sends | Self::Mints | Self::Enrolments | Self::LongPolls => return,
            Self::Searches => rows::agents(lab.scaled(SEARCHED)),
            Self::Logins => {
                through_hub(lab, store, add_user).await;
                rows::users(callers)
            }
            Self::Pruning => {
                through_hub(lab, store, async |hub| add_event(hub, store).await).await;
                rows::old_events(backlog(store))
            }
            Self::BulkRevokes => {
                through_hub(lab, store, async |hub| add_command(hub, store).await).await;
                let doomed = lab.scaled(DOOMED);
                rows::agents(doomed) + &rows::commands(doomed, QUEUED_EACH)
            }
        };
        store.execute(&script).await;
        store.settle().await;
    }
}

/// The events to prune. They have to outlast the revokes, at any scale.
pub fn backlog(store: &Store) -> usize {
    if store.database_url().is_some() { 1_000_000 } else { 2_000_000 }
}

/// Has the hub write the row that the others are copied from.
async fn through_hub(lab: &Lab, store: &Store, write: impl AsyncFnOnce(&Hub)) {
    let hub = Hub::start(lab, Side::Hub, store).await;
    write(&hub).await;
    hub.stop().await;
}

async fn add_user(hub: &Hub) {
    let link = answer(hub.api.request(Method::POST, "/v1/setup-link")).await;
    let token = text(&link["token"]);
    let owner = json!({"token": token, "email": "owner@example.com", "password": PASSWORD});
    answer(hub.api.anonymous(Method::POST, "/v1/setup").json(&owner)).await;
}

async fn add_event(hub: &Hub, store: &Store) {
    let agents = hub.connect(&store.agents[..1], |builder| builder).await;
    let receipt = agents[0].emit("old", &()).await.expect("it is queued");
    receipt.acknowledged().await.expect("the hub stores the event");
}

async fn add_command(hub: &Hub, store: &Store) {
    let path = format!("agents/{}/commands", store.agents[0].id);
    hub.api.post(&path, &json!({"name": "echo"})).await;
}
