//! The tools that are the hub's own, and what a model is told of them.

use rmcp::model::{Tool, ToolAnnotations, object};
use serde_json::{Value, json};

use super::call::{DEFAULT_LIMIT, MAX_LIMIT};
use crate::model::{Grant, Scope};

#[derive(Clone, Copy)]
pub(super) enum Fixed {
    FindAgents,
    ReadEvents,
    ReadCommand,
    CancelCommand,
}

/// A tool's scope that is in `grant`, or else the one to name in the refusal.
pub(super) fn first_scope(grant: Option<&Grant>) -> Scope {
    let is_held = |scope: &Scope| grant.is_some_and(|grant| grant.scopes.contains(scope));
    Fixed::ALL.into_iter().map(Fixed::scope).find(is_held).unwrap_or(Scope::AgentsRead)
}

impl Fixed {
    pub(super) const ALL: [Self; 4] =
        [Self::FindAgents, Self::ReadEvents, Self::ReadCommand, Self::CancelCommand];

    pub(super) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|tool| tool.name() == name)
    }

    fn name(self) -> &'static str {
        match self {
            Self::FindAgents => "lanyard_find_agents",
            Self::ReadEvents => "lanyard_read_events",
            Self::ReadCommand => "lanyard_read_command",
            Self::CancelCommand => "lanyard_cancel_command",
        }
    }

    pub(super) fn scope(self) -> Scope {
        match self {
            Self::FindAgents => Scope::AgentsRead,
            Self::ReadEvents => Scope::EventsRead,
            Self::ReadCommand => Scope::CommandsRead,
            Self::CancelCommand => Scope::CommandsSend,
        }
    }

    pub(super) fn tool(self) -> Tool {
        let mut schema = json!({"type": "object", "properties": self.properties(), "additionalProperties": false});
        if matches!(self, Self::ReadCommand | Self::CancelCommand) {
            schema["required"] = json!(["command_id"]);
        }
        let hints = match self {
            Self::CancelCommand => ToolAnnotations::new().read_only(false).idempotent(true),
            _ => ToolAnnotations::new().read_only(true),
        };
        Tool::new(self.name(), self.description(), object(schema)).with_annotations(hints)
    }

    fn description(self) -> &'static str {
        match self {
            Self::FindAgents => {
                "Lists the fleet's agents, oldest first, without the revoked ones. If exactly one \
                 matches, the answer also has its commands as that agent describes them."
            }
            Self::ReadEvents => {
                "Reads events that agents have reported, oldest first. Without `after` or `since` \
                 it gives the latest ones. To go on, pass the answer's `next` as `after`."
            }
            Self::ReadCommand => {
                "Waits a while for a command to end, and gives its state, result and output. Use \
                 it when a call has handed back a command that has not ended."
            }
            Self::CancelCommand => {
                "Cancels a command. One that waits never starts, and one that runs is asked to \
                 stop. What it has already done is not undone."
            }
        }
    }

    fn properties(self) -> Value {
        let text = |about: &str| json!({"type": "string", "description": about});
        let flag = |about: &str| json!({"type": "boolean", "description": about});
        let after = text("The `next` of an earlier answer.");
        let limit = json!({"type": "integer", "minimum": 1, "maximum": MAX_LIMIT, "default": DEFAULT_LIMIT});
        let command_id = text("From the call that sent the command.");
        match self {
            Self::FindAgents => json!({
                "search": text("Part of a name, the start of one followed by *, or an id."),
                "selector": text("Labels that must all match, such as role=web,zone!=eu."),
                "command": text("Only the agents that offer the command of this name."),
                "online": flag("Only those that are connected, or only those that are not."),
                "after": after,
                "limit": limit,
            }),
            Self::ReadEvents => json!({
                "agent": text("An agent's name or id."),
                "name": text("An event's name. A trailing * matches any ending."),
                "since": text("An RFC 3339 time."),
                "until": text("An RFC 3339 time."),
                "after": after,
                "limit": limit,
                "wait": flag("If there is no such event yet, wait a while for one."),
            }),
            Self::ReadCommand => json!({
                "command_id": command_id,
                "after": text("The `next` of an earlier answer, for later output and a shorter result."),
                "wait": flag("False answers at once."),
            }),
            Self::CancelCommand => json!({"command_id": command_id}),
        }
    }
}
