//! The API calls that most tests start or end with.

use serde_json::{Value, json};

use crate::{Api, RawAgent, eventually, eventually_some};

/// The string in `value`.
#[track_caller]
pub fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("expected a string, not {value}")).to_owned()
}

/// An agent with its credential.
#[derive(Clone, Debug)]
pub struct Minted {
    pub id: String,
    pub name: String,
    pub token: String,
    pub secret: String,
}

impl Minted {
    /// From the answer to minting, enrolling or rotating.
    #[track_caller]
    pub fn from_json(agent: &Value) -> Self {
        let [id, name, token, secret] =
            ["id", "name", "token", "hmac_secret"].map(|field| text(&agent[field]));
        Self { id, name, token, secret }
    }

    /// The three variables that an agent reads.
    pub fn env(&self, url: &str) -> [(&'static str, String); 3] {
        [
            ("LANYARD_URL", url.into()),
            ("LANYARD_TOKEN", self.token.clone()),
            ("LANYARD_SECRET", self.secret.clone()),
        ]
    }
}

impl Api {
    pub async fn mint(&self, name: &str) -> Minted {
        self.mint_with(json!({"name": name})).await
    }

    pub async fn mint_with(&self, body: Value) -> Minted {
        Minted::from_json(&self.post("P/agents", body).await.expect(201))
    }

    /// A welcomed connection of a new instance of `agent`.
    pub async fn connect(&self, agent: &Minted) -> RawAgent {
        RawAgent::connect(self.url(), agent).await
    }

    /// `agent` is an id or a name, here and below.
    pub async fn agent(&self, agent: &str) -> Value {
        self.get(&format!("P/agents/{agent}")).await.ok()
    }

    pub async fn wait_online(&self, agent: &str) {
        eventually("the agent to be online", async || self.agent(agent).await["online"] == true)
            .await;
    }

    pub async fn wait_offline(&self, agent: &str) {
        eventually("the agent to be offline", async || self.agent(agent).await["online"] == false)
            .await;
    }

    pub async fn revoke(&self, agent: &str) {
        self.delete(&format!("P/agents/{agent}")).await.expect(204);
    }

    pub async fn freeze(&self, agent: &str) -> Value {
        self.request("POST", &format!("P/agents/{agent}/freeze")).await.ok()
    }

    pub async fn unfreeze(&self, agent: &str) -> Value {
        self.request("POST", &format!("P/agents/{agent}/unfreeze")).await.ok()
    }

    pub async fn rotate(&self, agent: &str, grace_seconds: u64) -> Minted {
        let body = json!({"grace_seconds": grace_seconds});
        Minted::from_json(&self.post(&format!("P/agents/{agent}/rotate"), body).await.ok())
    }

    /// Queues a command, such as `{"name": "restart"}`, and returns its id.
    pub async fn send_command(&self, agent: &str, body: Value) -> String {
        text(&self.post(&format!("P/agents/{agent}/commands"), body).await.expect(201)["id"])
    }

    pub async fn command(&self, id: &str) -> Value {
        self.get(&format!("P/commands/{id}")).await.ok()
    }

    /// Waits until the command is in `state`, and returns it.
    pub async fn wait_command(&self, id: &str, state: &str) -> Value {
        eventually_some(&format!("the command to be {state}"), async || {
            Some(self.command(id).await).filter(|command| command["state"] == state)
        })
        .await
    }

    /// Every item of a list, page by page.
    pub async fn all(&self, path: &str) -> Vec<Value> {
        let (mut items, mut after) = (Vec::new(), None::<String>);
        loop {
            let mut request = self.get(path).query("limit", "1000");
            if let Some(after) = &after {
                request = request.query("after", after);
            }
            let page = request.await;
            items.extend(page.items());
            let next = page.json["next"].as_str().map(str::to_owned);
            if next.is_none() || next == after {
                return items;
            }
            after = next;
        }
    }

    /// Every stored event of the project, oldest first.
    pub async fn events(&self) -> Vec<Value> {
        self.all("P/events").await
    }

    /// The `data` of every stored event.
    pub async fn event_data(&self) -> Vec<Value> {
        self.events().await.iter_mut().map(|event| event["data"].take()).collect()
    }

    /// Waits until at least `count` events are stored, and returns them all.
    pub async fn wait_events(&self, count: usize) -> Vec<Value> {
        eventually_some(&format!("{count} events"), async || {
            Some(self.events().await).filter(|events| events.len() >= count)
        })
        .await
    }
}
