//! Every route, tried by every kind of caller.

use std::collections::BTreeSet;

use futures_util::future::join_all;
use lanyard_tests::{Hub, Port, Reply, Request, Value, json, temp_dir, text};

use super::{
    callers::{Caller, FOR_SOME_COMMANDS, callers, scopes_of},
    cast::*,
    routes::{Access, COMMAND_TOOL, ROUTES, STATIC_PATHS, TOOLS},
};
use crate::mcp;

/// Any other answer, such as a 400 or a missing agent, comes from past the check.
fn refusal_in(reply: &Reply) -> Option<&'static str> {
    match (reply.status, reply.json["code"].as_str()) {
        (401, Some("unauthenticated" | "invalid_credential")) => Some("401"),
        (403, Some("permission_denied")) => Some("403"),
        (404, _) if reply.text.contains("no such project") => Some("no such project"),
        (404, _) if reply.text.contains("no such route") => Some("no such route"),
        (401 | 403 | 405 | 429 | 500.., _) => Some("something unforeseen"),
        _ => None,
    }
}

/// Puts `target` in the place of each parameter.
pub(super) fn fill(path: &str, target: &str) -> String {
    let parts = path.split('/').map(|part| if part.starts_with('{') { target } else { part });
    parts.collect::<Vec<_>>().join("/")
}

/// A request that does no harm to the later ones, and ends at once, even when it is allowed.
fn probe(caller: &Caller, route: &str) -> Request {
    let (method, path) = route.split_once(' ').unwrap();
    let request = (caller.send)(method, &fill(path, "missing"));
    // These routes read the body before they know what to check, so it has to parse.
    let body = match route {
        "GET P/events/stream" => return request.query("after", "nonsense"),
        "GET /v1/connect" => {
            return request
                .header("connection", "upgrade")
                .header("upgrade", "websocket")
                .header("sec-websocket-version", "13")
                .header("sec-websocket-key", "AAAAAAAAAAAAAAAAAAAAAA==")
                .header("sec-websocket-protocol", "lanyard.v1");
        }
        "POST /v1/api-keys" => json!({"name": ""}),
        "POST /v1/api-keys/{id}/rotate" => json!({}),
        "POST /v1/enroll" => json!({"name": "web-1"}),
        "POST /v1/me/password" => json!({"current_password": "", "new_password": ""}),
        "POST /v1/master-key" => json!({"master_key": ""}),
        _ if matches!(method, "GET" | "DELETE") => return request,
        _ => json!({"no_such_field": true}),
    };
    request.json(&body)
}

#[tokio::test]
async fn every_route_and_scope_has_a_row() {
    let hub = Hub::start().await;
    let document = hub.anonymous().get("/openapi.json").await.ok();
    let mut served = BTreeSet::new();
    for (path, item) in document["paths"].as_object().unwrap() {
        for (method, operation) in
            item.as_object().unwrap().iter().filter(|(_, value)| value.is_object())
        {
            let route =
                format!("{} {}", method.to_uppercase(), path.replace("/v1/projects/{slug}", "P"));
            served.insert((route, operation["security"] == json!([{}])));
        }
    }
    let row =
        |(route, access): &(&str, Access)| (route.to_string(), matches!(access, Access::Public));
    let listed: BTreeSet<_> = ROUTES.iter().map(row).collect();
    let odd: Vec<_> = served.symmetric_difference(&listed).collect();
    assert!(odd.is_empty(), "routes.rs and /openapi.json differ in (route, public): {odd:?}");

    let catalogue = column(&hub.all("/v1/scopes").await, "scope");
    assert_eq!(
        BTreeSet::from_iter(catalogue.iter().map(String::as_str)),
        BTreeSet::from_iter(scopes_of("owner"))
    );
}

#[tokio::test]
async fn no_path_gets_past_the_table_by_staying_out_of_the_document() {
    let dir = temp_dir();
    let hub = lanyard_hub::Hub::open(lanyard_hub::Config::new(dir.path())).await.unwrap();
    // A router gives its paths away only in its debug output.
    let router = format!("{:?}", hub.router()).replace("/v1/projects/{slug}", "P");
    hub.shutdown().await;
    let served = router
        .split('"')
        .filter(|text| *text == "P" || text.starts_with("P/") || text.starts_with('/'));
    let served: BTreeSet<_> =
        served.filter(|path| *path != "/" && !path.contains("__private__")).collect();
    let rows = ROUTES.iter().map(|(route, _)| route.split_once(' ').unwrap().1);
    let listed: BTreeSet<_> = rows.chain(STATIC_PATHS.iter().copied()).collect();
    let odd: Vec<_> = served.symmetric_difference(&listed).collect();
    assert!(odd.is_empty(), "routes.rs and the router differ in {odd:?}");
}

#[tokio::test]
async fn every_route_admits_exactly_the_callers_that_its_row_names() {
    let hub = Hub::with(&["--trusted-proxies", "127.0.0.1"]).await;
    let callers = callers(&hub).await;
    let mut wrong = Vec::new();
    for (number, (route, access)) in ROUTES.iter().enumerate() {
        let from = format!("2001:db8:{number}::1");
        let send = |caller| probe(caller, route).header("x-forwarded-for", &from).into_future();
        for (caller, reply) in callers.iter().zip(join_all(callers.iter().map(send)).await) {
            let due = caller.refusal(*access);
            if refusal_in(&reply) != due {
                wrong.push(format!(
                    "{route} as {}: due {due:?}, got {} {}",
                    caller.name, reply.status, reply.text
                ));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[tokio::test]
async fn every_tool_is_listed_for_and_admits_exactly_the_callers_that_its_row_names() {
    let hub = Hub::start().await;
    for caller in callers(&hub).await {
        let send = |method, params| mcp::message((caller.send)("POST", "P/mcp"), method, params);
        let mut due = Vec::new();
        for (tool, scope, _) in TOOLS {
            let reply = send("tools/call", json!({"name": tool, "arguments": {}})).await;
            let is_named = *tool != COMMAND_TOOL || caller.name == FOR_SOME_COMMANDS;
            let is_allowed = caller.refusal(Access::Project(scope)).is_none() && is_named;
            // A missing argument is found past the check, and so gives a result.
            let ran = reply.json["result"].is_object();
            assert_eq!(ran, is_allowed, "{tool} as {}: {}", caller.name, reply.text);
            due.extend(is_allowed.then_some(*tool));
        }
        let list = send("tools/list", json!({})).await.json;
        let listed = list["result"]["tools"].as_array().map_or(&[][..], Vec::as_slice);
        assert_eq!(mcp::names(listed), due, "{}", caller.name);
    }
}

#[tokio::test]
async fn no_route_reaches_another_projects_things_through_ones_own() {
    let hub = Hub::with(&["--webhook-allowed-targets", "127.0.0.1"]).await;
    let receiver = Port::reserve();
    let webhook = json!({"url": format!("http://{}", receiver.address())});
    let other = project(&hub, "other").await;
    let agent = other.mint("web-1").await.id;
    let create = async |path, body: Value| text(&other.post(path, body).await.expect(201)["id"]);
    let their_webhook = create("P/webhooks", webhook.clone()).await;
    let batch = other.post("P/commands", json!({"agents": ["web-1"], "name": "restart"})).await;
    let things = [
        ("batches", text(&batch.expect(201)["batch"])),
        ("webhooks", their_webhook.clone()),
        ("commands", other.send_command("web-1", json!({"name": "restart"})).await),
        ("enrollment-tokens", create("P/enrollment-tokens", json!({"name": "batch"})).await),
        ("invitations", create("P/invitations", json!({"email": "new@example.com"})).await),
        ("members", person(&other, "stranger@example.com", "member").await.id),
        ("agents", agent),
    ];
    let owner = key(&hub, json!({"role": "owner", "project": "default"})).await;

    for (route, _) in
        ROUTES.iter().filter(|(route, _)| route.contains(" P/") && route.contains('{'))
    {
        let (method, path) = route.split_once(' ').unwrap();
        let thing = things.iter().find(|(kind, _)| path.starts_with(&format!("P/{kind}/")));
        let (kind, id) =
            thing.unwrap_or_else(|| panic!("add one of what {route} is about to `things`"));
        let body = match (method, *kind) {
            ("PATCH", "members") => json!({"role": "readonly"}),
            _ if path.ends_with("/commands") => json!({"name": "restart"}),
            _ => json!({}),
        };
        owner.request(method, &fill(path, id)).json(&body).await.problem(404, "not_found");
    }
    for list in
        ["agents", "batches", "commands", "enrollment-tokens", "invitations", "members", "webhooks"]
    {
        assert_eq!(owner.all(&format!("P/{list}")).await, [] as [Value; 0], "{list}");
    }

    let test = other.request("POST", &format!("P/webhooks/{their_webhook}/test")).await.expect(202);
    let own = owner.post("P/webhooks", webhook).await.expect(201);
    let mixed = format!("P/webhooks/{}/deliveries/{}", text(&own["id"]), text(&test["id"]));
    owner.get(&mixed).await.problem(404, "not_found");
    owner.request("POST", &format!("{mixed}/retry")).await.problem(404, "not_found");
}
