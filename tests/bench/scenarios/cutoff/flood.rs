//! Agents whose one command writes output as fast as the protocol lets it.

use std::sync::LazyLock;

use lanyard_protocol::{CommandRef, Message, Output};
use lanyard_tests::{Minted, json, text};

use crate::{
    api::Api,
    callers::{Call, Outcome},
    crowd::{BareAgent, Manner},
    hub::Hub,
};

/// Random, since PostgreSQL would compress a repeated byte to nothing.
static PIECE: LazyLock<String> =
    LazyLock::new(|| (0..32 << 10).map(|_| fastrand::alphanumeric()).collect());

/// Unlike the SDK it drops nothing when it falls behind, so the load's core only sends.
pub struct Flooder {
    agent: BareAgent,
    command: String,
    sent: usize,
    acknowledged: usize,
    counted: usize,
}

impl Flooder {
    /// Returns once its command has started.
    pub async fn ready(hub: &Hub, minted: &Minted) -> Self {
        let mut agent = BareAgent::connect_as(Manner::Full, &hub.address, minted).await;
        let path = format!("agents/{}/commands", minted.id);
        hub.api.post(&path, &json!({"name": "flood", "timeout_seconds": 3600})).await;
        let command = agent.receive(|message| match message {
            Message::Command(command) => Some(command.id.to_owned()),
            _ => None,
        });
        let command = command.await;
        agent.send(&Message::Started(CommandRef::new(&command))).await;
        Self { agent, command, sent: 0, acknowledged: 0, counted: 0 }
    }
}

/// A call ends when one more piece is acknowledged.
impl Call for Flooder {
    async fn call(&mut self) -> Outcome {
        self.counted += PIECE.len();
        while self.acknowledged < self.counted {
            while self.sent < self.acknowledged + Output::WINDOW_BYTES {
                let piece = Output::new(&self.command, self.sent as u64, PIECE.as_bytes(), false);
                self.agent.send(&Message::Output(piece)).await;
                self.sent += PIECE.len();
            }
            let through = self.agent.receive(|message| match message {
                Message::OutputAck(ack) => Some(ack.through as usize),
                _ => None,
            });
            self.acknowledged = through.await;
        }
        Outcome::Done
    }
}

/// The hub also acknowledges output that it has no use for.
pub async fn expect_stored(api: &Api) {
    let id = text(&api.get("commands?limit=1").await["items"][0]["id"]);
    let page = api.get(&format!("commands/{id}/output")).await;
    let start = text(&page["items"][0]["text"]);
    assert!(start.starts_with(&PIECE[..100]), "the output that is stored");
}
