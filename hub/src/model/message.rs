//! What webhooks can be told, and the body that a receiver gets.

use serde::Serialize;
use serde_json::{Value, json};

use super::{
    agent::Agent,
    key::Key,
    policy::{check_patterns, matches},
    project::Project,
    scope::Scope,
};
use crate::base::{Error, Result, Timestamp};

const MAX_BODY_BYTES: usize = 256 << 10;

#[derive(Clone, Serialize, utoipa::ToSchema)]
pub(crate) struct MessageType {
    pub(crate) r#type: &'static str,
    description: &'static str,
}

const fn when(r#type: &'static str, description: &'static str) -> MessageType {
    MessageType { r#type, description }
}

pub(crate) const MESSAGE_TYPES: &[MessageType] = &[
    when("agent.created", "An agent was minted or enrolled."),
    when("agent.updated", "An agent's name, labels, expiry or policy changed."),
    when("agent.frozen", "An agent was frozen."),
    when("agent.unfrozen", "An agent was unfrozen."),
    when("agent.rotated", "An agent has a new credential."),
    when(
        "agent.rotation_declined",
        "An agent could not take a new credential over its connection.",
    ),
    when("agent.revoked", "An agent was revoked."),
    when("agent.forgotten", "A revoked agent was deleted."),
    when(CONNECTED, "An agent connected."),
    when(DISCONNECTED, "An agent went offline."),
    when("security.bad_signature", "An agent's token came with a frame that did not verify."),
    when("security.clone_detected", "Two processes take turns with one agent's credential."),
    when("security.two_addresses", "An agent's credential is in use from two addresses at once."),
    when("command.succeeded", "A command succeeded."),
    when("command.failed", "A command failed."),
    when("command.expired", "A command expired before it was sent."),
    when("command.cancelled", "A command was cancelled."),
    when("command.interrupted", "A command was sent, and its outcome is unknown."),
    when(HALTED, "A rollout halted because too many of its commands failed."),
    when(FINISHED, "Every command of a batch has ended."),
];

pub(crate) const CONNECTED: &str = "agent.connected";
pub(crate) const DISCONNECTED: &str = "agent.disconnected";
pub(crate) const HALTED: &str = "batch.halted";
pub(crate) const FINISHED: &str = "batch.finished";

impl MessageType {
    pub(crate) fn scope(&self) -> Scope {
        match self.r#type.split_once('.') {
            Some(("command" | "batch", _)) => Scope::CommandsRead,
            _ => Scope::AgentsRead,
        }
    }
}

pub(crate) fn message_type(name: &str) -> Option<&'static str> {
    MESSAGE_TYPES.iter().map(|kind| kind.r#type).find(|kind| *kind == name)
}

/// A mistyped name would otherwise just stay silent.
pub(crate) fn check_types(patterns: &[String]) -> Result<()> {
    check_patterns("types", patterns)?;
    let known = |pattern: &&String| {
        MESSAGE_TYPES.iter().any(|kind| matches(std::slice::from_ref(pattern), kind.r#type))
    };
    match patterns.iter().find(|pattern| !known(pattern)) {
        None => Ok(()),
        Some(pattern) => Err(Error::invalid(format!(
            "{pattern:?} in `types` matches nothing that `lanyard webhooks types` lists. Agents' own events go in `event_names`."
        ))),
    }
}

/// An agent in a project that has a webhook.
pub(crate) struct WatchedAgent {
    pub(crate) key: Key<Agent>,
    pub(crate) project: Key<Project>,
    pub(crate) id: String,
    pub(crate) name: String,
    /// Of its latest connection.
    pub(crate) address: Option<String>,
    pub(crate) disconnect_reason: Option<String>,
}

/// What a receiver is sent.
pub(crate) struct Message {
    pub(crate) kind: &'static str,
    pub(crate) body: Vec<u8>,
}

impl Message {
    pub(crate) fn new(
        kind: &'static str,
        timestamp: Timestamp,
        project: &str,
        data: &impl Serialize,
    ) -> Self {
        #[derive(Serialize)]
        struct Envelope<'a, T> {
            r#type: &'a str,
            timestamp: Timestamp,
            project: &'a str,
            data: T,
        }
        let mut body = serde_json::to_vec(&Envelope { r#type: kind, timestamp, project, data })
            .unwrap_or_default();
        let fits = |body: &[u8]| (1..=MAX_BODY_BYTES).contains(&body.len());
        if !fits(&body) {
            // A preview only repeats the data, so it must not cost a receiver the data itself.
            let mut envelope = json!(Envelope { r#type: kind, timestamp, project, data });
            if let Some(fields) = envelope["data"].as_object_mut() {
                fields.retain(|name, _| !name.ends_with("_preview"));
            }
            body = envelope.to_string().into_bytes();
            if !fits(&body) {
                let large = ["data", "data_base64", "result", "result_base64"];
                let fields = envelope["data"].as_object_mut().into_iter().flatten();
                fields
                    .filter(|(name, _)| large.contains(&name.as_str()))
                    .for_each(|(_, value)| *value = Value::Null);
                envelope["truncated"] = true.into();
                body = envelope.to_string().into_bytes();
            }
        }
        Self { kind, body }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_message_loses_its_preview_before_its_data() {
        let sent = |bytes: usize| {
            let data = json!({"data_base64": "A".repeat(bytes), "data_preview": "A".repeat(bytes)});
            let body = Message::new("event", Timestamp::default(), "default", &data).body;
            let body: Value = serde_json::from_slice(&body).unwrap();
            let has = |field: &str| body["data"][field].is_string();
            (has("data_preview"), has("data_base64"), body["truncated"] == true)
        };
        assert_eq!(sent(MAX_BODY_BYTES / 4), (true, true, false));
        assert_eq!(sent(MAX_BODY_BYTES / 2), (false, true, false));
        assert_eq!(sent(MAX_BODY_BYTES), (false, false, true));
    }
}
