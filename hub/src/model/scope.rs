//! The catalogue of things that a caller can be allowed to do.

use utoipa::openapi::{ObjectBuilder, RefOr, Schema, Type};

use super::role::Role;

/// Names a scope in a handler's signature.
pub(crate) trait Needs: Send + Sync + 'static {
    const SCOPE: Scope;
}

macro_rules! scopes {
    ($($name:ident = $text:literal, $about:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        #[derive(serde::Serialize, serde::Deserialize)]
        pub(crate) enum Scope {
            $(#[serde(rename = $text)] $name,)*
        }

        impl Scope {
            pub(crate) const ALL: &[Self] = &[$(Self::$name),*];

            pub(crate) fn as_str(self) -> &'static str {
                match self { $(Self::$name => $text,)* }
            }

            pub(crate) fn about(self) -> &'static str {
                match self { $(Self::$name => $about,)* }
            }
        }

        $(
            #[allow(dead_code, reason = "a route without a project checks its scope by value")]
            pub(crate) enum $name {}
            impl Needs for $name {
                const SCOPE: Scope = Scope::$name;
            }
        )*
    };
}

/// The derive does not see a `rename` that comes out of a macro.
impl utoipa::PartialSchema for Scope {
    fn schema() -> RefOr<Schema> {
        let names = Self::ALL.iter().map(|scope| scope.as_str());
        ObjectBuilder::new().schema_type(Type::String).enum_values(Some(names)).into()
    }
}

impl utoipa::ToSchema for Scope {}

impl Scope {
    /// The lowest role that has it.
    pub(crate) fn role(self) -> Role {
        use Scope::*;
        match self {
            AgentsRead | EventsRead | CommandsRead | MetricsRead => Role::Readonly,
            CommandsSend => Role::Member,
            AgentsWrite | AgentsRevoke | ProjectWrite | WebhooksManage | KeysManage
            | MembersManage | AuditRead => Role::Admin,
            HubManage => Role::Owner,
        }
    }

    /// Whether it reaches beyond one project, so that no role in a project has it.
    pub(crate) fn is_hub_wide(self) -> bool {
        matches!(self, Self::MetricsRead | Self::HubManage)
    }
}

scopes! {
    AgentsRead = "agents:read", "List agents and see their presence, limits and use.";
    AgentsWrite = "agents:write", "Mint, change, rotate and unfreeze agents, and manage enrolment tokens.";
    AgentsRevoke = "agents:revoke", "Freeze and revoke agents.";
    EventsRead = "events:read", "Read and follow events.";
    CommandsRead = "commands:read", "Read commands and their results.";
    CommandsSend = "commands:send", "Send and cancel commands.";
    ProjectWrite = "project:write", "Rename the project and set its default policy.";
    WebhooksManage = "webhooks:manage", "Create, inspect and delete webhooks.";
    KeysManage = "keys:manage", "Create, rotate and revoke API keys that hold no more than the caller.";
    MembersManage = "members:manage", "Invite and remove people, and change their roles.";
    AuditRead = "audit:read", "Read the audit log.";
    MetricsRead = "metrics:read", "Read the hub's metrics.";
    HubManage = "hub:manage", "Create projects, manage accounts, rotate server keys and take backups.";
}
