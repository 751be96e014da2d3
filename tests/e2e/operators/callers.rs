//! Every kind of caller, and the refusal that each is due.

use lanyard_tests::{Api, Hub, Request, json, text};

use super::{
    cast::*,
    routes::{Access, COMMAND_TOOL, TOOLS},
};

/// Each role has its own scopes and those of the roles before it.
const ROLES: [(&str, &[&str]); 4] = [
    ("readonly", &["agents:read", "events:read", "commands:read", "metrics:read"]),
    ("member", &["commands:send"]),
    (
        "admin",
        &[
            "agents:write",
            "agents:revoke",
            "project:write",
            "webhooks:manage",
            "keys:manage",
            "members:manage",
            "audit:read",
        ],
    ),
    ("owner", &["hub:manage"]),
];

pub const FOR_SOME_COMMANDS: &str = "key for some commands";

pub fn scopes_of(role: &str) -> Vec<&'static str> {
    let rank = ROLES.iter().position(|(name, _)| *name == role).unwrap();
    ROLES[..=rank].iter().flat_map(|(_, scopes)| scopes.iter().copied()).collect()
}

#[derive(Clone, Copy, PartialEq)]
enum Reach {
    Hub,
    ThisProject,
    OtherProject,
}

enum Kind {
    Nobody,
    /// A credential that opens nothing, or nothing any more.
    Void,
    Agent,
    Enrollment,
    Operator {
        reach: Reach,
        scopes: Vec<&'static str>,
        person: bool,
    },
}

/// From a method and a path.
type MakeRequest = dyn Fn(&str, &str) -> Request;

pub struct Caller {
    pub name: String,
    kind: Kind,
    pub send: Box<MakeRequest>,
}

impl Caller {
    fn new(name: &str, kind: Kind, api: &Api) -> Self {
        let api = api.clone();
        Self {
            name: name.into(),
            kind,
            send: Box::new(move |method, path| api.request(method, path)),
        }
    }

    /// The refusal that this caller is due, if any.
    pub fn refusal(&self, access: Access) -> Option<&'static str> {
        let allowed = match (access, &self.kind) {
            (Access::Public, _) => true,
            (Access::AgentToken, Kind::Agent) | (Access::EnrollmentToken, Kind::Enrollment) => true,
            (Access::AgentToken | Access::EnrollmentToken, _) => return Some("401"),
            (_, Kind::Nobody | Kind::Void | Kind::Agent | Kind::Enrollment) => return Some("401"),
            (Access::AnyOperator, _) => true,
            (Access::Person, Kind::Operator { person, .. }) => *person,
            (
                Access::Project(_) | Access::SomeTool,
                Kind::Operator { reach: Reach::OtherProject, .. },
            ) => {
                return Some("no such project");
            }
            (Access::Project(scope) | Access::Somewhere(scope), Kind::Operator { scopes, .. }) => {
                scopes.contains(&scope)
            }
            (Access::SomeTool, Kind::Operator { scopes, .. }) => {
                TOOLS.iter().any(|(_, scope, _)| scopes.contains(scope))
            }
            (Access::HubWide(scope), Kind::Operator { reach, scopes, .. }) => {
                *reach == Reach::Hub && scopes.contains(&scope)
            }
            (Access::Everything, Kind::Operator { reach, scopes, .. }) => {
                *reach == Reach::Hub && *scopes == scopes_of("owner")
            }
        };
        (!allowed).then_some("403")
    }
}

pub async fn callers(hub: &Hub) -> Vec<Caller> {
    let operator = |reach, role, person| Kind::Operator { reach, scopes: scopes_of(role), person };
    let mut all =
        vec![Caller::new("hub owner", operator(Reach::Hub, "owner", true), &*hub_owner(hub).await)];
    for (role, _) in ROLES {
        let email = format!("{role}@example.com");
        let wide = key(hub, json!({"role": role})).await;
        let bound = key(hub, json!({"role": role, "project": "default"})).await;
        let person = person(hub, &email, role).await;
        let browser = Browser::log_in(hub, &email).await;
        all.extend([
            Caller::new(&format!("{role} key"), operator(Reach::Hub, role, false), &wide),
            Caller::new(
                &format!("bound {role} key"),
                operator(Reach::ThisProject, role, false),
                &bound,
            ),
            Caller::new(
                &format!("{role} by JWT"),
                operator(Reach::ThisProject, role, true),
                &person,
            ),
            Caller {
                name: format!("{role} by cookie"),
                kind: operator(Reach::ThisProject, role, true),
                send: Box::new(move |method, path| browser.request(method, path)),
            },
        ]);
    }
    for scope in scopes_of("owner") {
        let kind = Kind::Operator { reach: Reach::Hub, scopes: vec![scope], person: false };
        all.push(Caller::new(
            scope,
            kind,
            &*key(hub, json!({"role": "owner", "scopes": [scope]})).await,
        ));
    }

    let held = [
        "agents:read",
        "agents:revoke",
        "events:read",
        "commands:read",
        "commands:send",
        "keys:manage",
    ];
    let kind = Kind::Operator { reach: Reach::Hub, scopes: held.into(), person: false };
    let limited = key(hub, json!({"role": "owner", "allowed_commands": [COMMAND_TOOL]})).await;
    all.push(Caller::new(FOR_SOME_COMMANDS, kind, &limited));
    let scopes = vec!["agents:read", "events:read", "commands:read"];
    let reader = key(hub, json!({"scopes": scopes, "allowed_commands": [COMMAND_TOOL]})).await;
    let kind = Kind::Operator { reach: Reach::Hub, scopes, person: false };
    all.push(Caller::new("read-only key for some commands", kind, &reader));

    let other = project(hub, "other").await;
    let stranger = person(&other, "stranger@example.com", "owner").await.in_project("default");
    let strangers_key = key(hub, json!({"role": "owner", "project": "other"})).await;
    let enrolment = hub.post("P/enrollment-tokens", json!({"name": "batch"})).await.expect(201);
    let agent = hub.mint("web-1").await;
    let [expired, revoked, rotated] = [(); 3].map(|()| key(hub, json!({"role": "owner"})));
    let (expired, revoked, rotated) = (expired.await, revoked.await, rotated.await);
    hub.database()
        .execute(&format!("UPDATE api_keys SET expires_at = 1 WHERE id = '{}'", expired.id))
        .await;
    hub.delete(&revoked.path()).await.expect(204);
    hub.post(&format!("{}/rotate", rotated.path()), json!({"grace_seconds": 0})).await.ok();
    let logged_out = log_in(hub, "hub@example.com").await;
    logged_out.request("POST", "/v1/logout").await.expect(204);
    let timed_out = log_in(hub, "hub@example.com").await;
    hub.database()
        .execute("UPDATE sessions SET expires_at = 1 WHERE key = (SELECT MAX(key) FROM sessions)")
        .await;
    all.extend([
        Caller::new(
            "another project's owner",
            operator(Reach::OtherProject, "owner", true),
            &stranger,
        ),
        Caller::new(
            "another project's key",
            operator(Reach::OtherProject, "owner", false),
            &strangers_key,
        ),
        Caller::new("nobody", Kind::Nobody, &hub.anonymous()),
        Caller::new("agent token", Kind::Agent, &hub.with_key(&agent.token)),
        Caller::new("agent secret", Kind::Void, &hub.with_key(&agent.secret)),
        Caller::new("enrolment token", Kind::Enrollment, &hub.with_key(&text(&enrolment["token"]))),
        Caller::new("expired key", Kind::Void, &expired),
        Caller::new("revoked key", Kind::Void, &revoked),
        Caller::new("rotated key", Kind::Void, &rotated),
        Caller::new("ended session", Kind::Void, &logged_out),
        Caller::new("expired session", Kind::Void, &timed_out),
    ]);
    all
}
