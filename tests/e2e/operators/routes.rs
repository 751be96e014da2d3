//! Who may call each route and each MCP tool. One without a row here fails the tests.

use Access::*;

#[derive(Clone, Copy, Debug)]
pub enum Access {
    /// Takes no credential, and looks at none.
    Public,
    AgentToken,
    EnrollmentToken,
    AnyOperator,
    /// A login, and no API key.
    Person,
    /// The scope, in the project that the path names.
    Project(&'static str),
    /// The scope of any of the [`TOOLS`], in the project that the path names.
    SomeTool,
    /// The scope, in any project; the route then finds out which one is meant.
    Somewhere(&'static str),
    /// The scope, for the whole hub.
    HubWide(&'static str),
    /// Every scope, for the whole hub.
    Everything,
}

/// What a route does for an API key that is limited to some agents.
#[derive(Clone, Copy)]
pub enum Limited {
    Refused,
    /// What the path names is a 404 unless it is within the limit.
    OnlyItsOwn,
    /// The answer has only what is within the limit.
    Narrowed,
    /// It takes a body or gives a stream, and has a test of its own.
    TestedApart,
}

/// A route that such a key may call, and that names nothing in its path, has to be listed here.
pub fn limited(route: &str, access: Access) -> Limited {
    let held = ["agents:", "events:", "commands:", "keys:"];
    let (Project(scope) | Somewhere(scope)) = access else { return Limited::Refused };
    match route {
        _ if !held.iter().any(|start| scope.starts_with(start)) => Limited::Refused,
        _ if route.contains('{') => Limited::OnlyItsOwn,
        "GET P/activity" => Limited::Refused,
        "GET P"
        | "GET P/agents"
        | "GET P/fleet"
        | "GET P/enrollment-tokens"
        | "GET P/events"
        | "GET P/commands"
        | "GET P/batches"
        | "GET P/catalog"
        | "GET /v1/api-keys" => Limited::Narrowed,
        "POST P/agents"
        | "POST P/enrollment-tokens"
        | "POST P/commands"
        | "POST P/bulk/freeze"
        | "POST P/bulk/revoke"
        | "POST P/bulk/forget"
        | "POST /v1/api-keys"
        | "GET P/events/stream" => Limited::TestedApart,
        _ => panic!("say what {route} does for a limited key"),
    }
}

/// Each MCP tool, its scope, and what it does for a key that is limited to some agents.
pub const TOOLS: &[(&str, &str, Limited)] = &[
    ("lanyard_find_agents", "agents:read", Limited::Narrowed),
    ("lanyard_read_events", "events:read", Limited::Narrowed),
    ("lanyard_read_command", "commands:read", Limited::OnlyItsOwn),
    ("lanyard_cancel_command", "commands:send", Limited::OnlyItsOwn),
    (COMMAND_TOOL, "commands:send", Limited::OnlyItsOwn),
];
/// Stands for every command. It is a tool only for a key whose `allowed_commands` covers it.
pub const COMMAND_TOOL: &str = "status";

/// The paths that are served but not in `/openapi.json`. They take no credential and hold no data.
pub const STATIC_PATHS: &[&str] =
    &["/openapi.json", "/console", "/console/", "/console/settings.json", "/console/{*path}"];

/// `P` stands for `/v1/projects/{slug}`.
#[rustfmt::skip]
pub const ROUTES: &[(&str, Access)] = &[
    ("GET /healthz", Public),
    ("GET /v1/authority", Public),
    ("GET /readyz", Public),
    ("GET /.well-known/agent/{id}", Public),
    ("GET /v1/connect", AgentToken),
    ("GET /v1/limits", AgentToken),
    ("POST /v1/enroll", EnrollmentToken),

    ("POST /v1/projects", HubWide("hub:manage")),
    ("GET /v1/projects", AnyOperator),
    ("GET P", Project("agents:read")),
    ("PATCH P", Project("project:write")),

    ("POST P/agents", Project("agents:write")),
    ("GET P/agents", Project("agents:read")),
    ("GET P/fleet", Project("agents:read")),
    ("GET P/activity", Project("agents:read")),
    ("GET P/agents/{agent}", Project("agents:read")),
    ("PATCH P/agents/{agent}", Project("agents:write")),
    ("DELETE P/agents/{agent}", Project("agents:revoke")),
    ("POST P/agents/{agent}/freeze", Project("agents:revoke")),
    ("POST P/agents/{agent}/unfreeze", Project("agents:write")),
    ("POST P/agents/{agent}/rotate", Project("agents:write")),
    ("POST P/agents/{agent}/recover", Project("agents:write")),
    ("GET P/agents/{agent}/credentials", Project("agents:read")),
    ("GET P/agents/{agent}/limits", Project("agents:read")),
    ("GET P/agents/{agent}/connections", Project("agents:read")),
    ("POST P/agents/{agent}/forget", Project("agents:write")),
    ("POST P/bulk/forget", Project("agents:write")),
    ("POST P/bulk/freeze", Project("agents:revoke")),
    ("POST P/bulk/revoke", Project("agents:revoke")),
    ("POST P/enrollment-tokens", Project("agents:write")),
    ("GET P/enrollment-tokens", Project("agents:read")),
    ("DELETE P/enrollment-tokens/{id}", Project("agents:write")),

    ("GET P/events", Project("events:read")),
    ("GET P/events/stream", Project("events:read")),
    ("POST P/agents/{agent}/commands", Project("commands:send")),
    ("POST P/commands", Project("commands:send")),
    ("GET P/commands", Project("commands:read")),
    ("GET P/commands/{id}", Project("commands:read")),
    ("POST P/commands/{id}/cancel", Project("commands:send")),
    ("GET P/commands/{id}/output", Project("commands:read")),
    ("GET P/batches", Project("commands:read")),
    ("GET P/batches/{id}", Project("commands:read")),
    ("GET P/batches/{id}/outcomes", Project("commands:read")),
    ("POST P/batches/{id}/pause", Project("commands:send")),
    ("POST P/batches/{id}/resume", Project("commands:send")),
    ("POST P/batches/{id}/cancel", Project("commands:send")),
    ("POST P/batches/{id}/retry", Project("commands:send")),
    ("GET P/catalog", Project("agents:read")),
    ("GET P/agents/{agent}/catalog", Project("agents:read")),
    ("POST P/mcp", SomeTool),

    ("GET P/webhook-types", Project("webhooks:manage")),
    ("POST P/webhooks", Project("webhooks:manage")),
    ("GET P/webhooks", Project("webhooks:manage")),
    ("GET P/webhooks/{id}", Project("webhooks:manage")),
    ("PATCH P/webhooks/{id}", Project("webhooks:manage")),
    ("DELETE P/webhooks/{id}", Project("webhooks:manage")),
    ("POST P/webhooks/{id}/rotate", Project("webhooks:manage")),
    ("POST P/webhooks/{id}/test", Project("webhooks:manage")),
    ("GET P/webhooks/{id}/deliveries", Project("webhooks:manage")),
    ("GET P/webhooks/{id}/deliveries/{delivery}", Project("webhooks:manage")),
    ("POST P/webhooks/{id}/deliveries/{delivery}/retry", Project("webhooks:manage")),

    ("GET /metrics", HubWide("metrics:read")),
    ("POST /v1/backup", HubWide("hub:manage")),

    ("GET /v1/scopes", AnyOperator),
    ("POST /v1/api-keys", Somewhere("keys:manage")),
    ("GET /v1/api-keys", Somewhere("keys:manage")),
    ("GET /v1/api-keys/{id}", Somewhere("keys:manage")),
    ("GET /v1/api-keys/{id}/leftovers", Somewhere("keys:manage")),
    ("POST /v1/api-keys/{id}/rotate", Somewhere("keys:manage")),
    ("DELETE /v1/api-keys/{id}", Somewhere("keys:manage")),

    ("GET /v1/setup", Public),
    ("POST /v1/setup", Public),
    ("POST /v1/setup-link", Everything),
    ("POST /v1/signup", Public),
    ("POST /v1/login", Public),
    ("GET /v1/me", AnyOperator),
    ("PATCH /v1/me", Person),
    ("GET /v1/me/second-factor", Person),
    ("POST /v1/me/second-factor", Person),
    ("POST /v1/me/second-factor/confirm", Person),
    ("POST /v1/me/second-factor/recovery-codes", Person),
    ("POST /v1/me/second-factor/disable", Person),
    ("POST /v1/me/password", Person),
    ("GET /v1/me/sessions", Person),
    ("DELETE /v1/me/sessions/{id}", Person),
    ("POST /v1/password-resets", Public),
    ("POST /v1/password-resets/complete", Public),
    ("POST /v1/users/{user}/reset-link", Somewhere("members:manage")),
    ("GET /v1/users", HubWide("hub:manage")),
    ("PATCH /v1/users/{user}", HubWide("hub:manage")),
    ("DELETE /v1/users/{user}", HubWide("hub:manage")),
    ("DELETE /v1/users/{user}/second-factor", Everything),
    ("GET /v1/hub", HubWide("hub:manage")),
    ("PATCH /v1/hub", HubWide("hub:manage")),

    ("GET P/members", Project("members:manage")),
    ("PATCH P/members/{user}", Project("members:manage")),
    ("DELETE P/members/{user}", Project("members:manage")),
    ("POST P/invitations", Project("members:manage")),
    ("GET P/invitations", Project("members:manage")),
    ("DELETE P/invitations/{id}", Project("members:manage")),
    ("POST /v1/invitations/preview", Public),
    ("POST /v1/invitations/accept", Public),

    ("GET P/audit", Project("audit:read")),
    ("GET /v1/audit", HubWide("audit:read")),
    ("GET /v1/audit/verify", HubWide("audit:read")),
    ("GET /v1/server-keys", HubWide("hub:manage")),
    ("POST /v1/server-keys/{purpose}/rotate", HubWide("hub:manage")),
    ("POST /v1/master-key", Everything),

    // Last, because it ends the sessions that the other rows are tried with.
    ("POST /v1/logout", Person),
];
