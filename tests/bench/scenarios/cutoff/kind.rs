//! The kinds of load, and what each needs in the database.

use lanyard_tests::{json, text};
use reqwest::Method;

use crate::{api::answer, batch, hub::Hub, lab::Lab, rows, side::Side, store::Store};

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
    Broadcasts,
    Rollouts,
    Output,
}

impl Kind {
    pub const CALLERS: [Self; 8] = [
        Self::Sends,
        Self::Mints,
        Self::Enrolments,
        Self::Logins,
        Self::LongPolls,
        Self::Searches,
        Self::Pruning,
        Self::BulkRevokes,
    ];
    pub const BATCHES: [Self; 3] = [Self::Broadcasts, Self::Rollouts, Self::Output];

    /// The others do their hardest work at their start: bulk revokes use up their agents, and a
    /// batch is written down.
    pub(super) fn needs_warming_up(self) -> bool {
        !matches!(self, Self::BulkRevokes | Self::Broadcasts | Self::Rollouts)
    }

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
            Self::Broadcasts => "Sends to all",
            Self::Rollouts => "Rollouts",
            Self::Output => "Floods of output",
        }
    }

    /// The full name of a figure that is measured behind this kind.
    pub fn figure(self, name: &str) -> String {
        format!("{}: {name}", self.name())
    }

    pub(super) async fn seed(self, lab: &Lab, store: &Store, callers: usize) {
        let script = match self {
            Self::Sends | Self::Mints | Self::Enrolments | Self::LongPolls | Self::Output => return,
            Self::Broadcasts | Self::Rollouts => return batch::label(store, callers).await,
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
