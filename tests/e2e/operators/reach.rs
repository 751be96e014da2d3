//! API keys that are limited to some agents or some commands.

use lanyard_protocol::{Catalog, CatalogEntry};
use lanyard_tests::{Hub, Minted, Value, json, text};

use super::{
    authorisation::fill,
    cast::*,
    routes::{Access, COMMAND_TOOL, Limited, ROUTES, TOOLS, limited},
};
use crate::{
    hub::{batches, catalog::announce},
    mcp,
};

/// Everything that a limited key must not see has this in its name.
const HIDDEN: &str = "hidden";

/// The ids of one agent's things.
struct Things {
    agent: Minted,
    command: String,
    batch: String,
    token: String,
    key: String,
}

/// An agent called `team` with the label `team=TEAM`, which has been sent `command`.
async fn things(hub: &Hub, team: &str, command: &str) -> Things {
    let labels = json!({"team": team, "role": "web"});
    let agent = hub.mint_with(json!({"name": team, "labels": labels})).await;
    let catalog = Catalog::encode(&[CatalogEntry::new(command)]);
    announce(hub, &agent, &catalog, &catalog).await;
    let batch = hub.post("P/commands", json!({"agents": [team], "name": command})).await;
    let token = hub.post("P/enrollment-tokens", json!({"name": team, "labels": labels})).await;
    let key =
        json!({"name": team, "selector": format!("team={team}"), "allowed_commands": [command]});
    Things {
        command: hub.send_command(team, json!({"name": command})).await,
        batch: text(&batch.expect(201)["batch"]),
        token: text(&token.expect(201)["id"]),
        key: text(&hub.post("/v1/api-keys", key).await.expect(201)["id"]),
        agent,
    }
}

#[tokio::test]
async fn every_tool_keeps_to_a_keys_selector_and_project_as_its_row_says() {
    let hub = Hub::start().await;
    let ours = things(&hub, "ours", COMMAND_TOOL).await;
    let theirs = things(&hub, HIDDEN, COMMAND_TOOL).await;
    let limits = json!({"selector": "team=ours", "allowed_commands": [COMMAND_TOOL]});
    let (narrow, other) = (key(&hub, limits).await, project(&hub, "other").await);
    let stranger = key(&other, json!({"project": "other", "allowed_commands": ["*"]})).await;

    for (tool, _, limited) in TOOLS {
        let call = |api: &Operator, things: &Things| {
            let arguments = match limited {
                Limited::Narrowed => json!({}),
                _ if *tool == COMMAND_TOOL => json!({"agent": things.agent.id}),
                _ => json!({"command_id": things.command}),
            };
            mcp::call(api, tool, arguments).query("wait", "0")
        };
        let own = mcp::answered(&call(&narrow, &ours).await).to_string();
        assert!(own.contains(&ours.agent.id) && !own.contains(HIDDEN), "{tool}: {own}");
        for reply in [call(&narrow, &theirs).await, call(&stranger, &theirs).await] {
            assert!(!reply.text.contains(HIDDEN), "{tool}: {}", reply.text);
            if let Limited::OnlyItsOwn = limited {
                assert_eq!(mcp::failed(&reply)["code"], "not_found", "{tool}");
            }
        }
    }
    assert_eq!(hub.command(&theirs.command).await["state"], "queued");
}

#[tokio::test]
async fn every_route_keeps_to_a_keys_selector_as_its_row_says() {
    let hub = Hub::start().await;
    let (ours, theirs) =
        (things(&hub, "ours", "status").await, things(&hub, HIDDEN, "hidden.job").await);
    let key = key(&hub, json!({"role": "owner", "selector": "team=ours"})).await;
    let before = hub.get("P/audit").await.items().len();

    for (route, access) in ROUTES {
        let (Access::Project(_) | Access::Somewhere(_) | Access::HubWide(_) | Access::Everything) =
            access
        else {
            continue;
        };
        let (method, path) = route.split_once(' ').unwrap();
        let of = |things: &Things| {
            let id = match path.split('/').nth(1) {
                Some("agents") => &things.agent.id,
                Some("commands") => &things.command,
                Some("batches") => &things.batch,
                Some("enrollment-tokens") => &things.token,
                _ => &things.key,
            };
            let body = match *route {
                "POST P/agents/{agent}/commands" => json!({"name": "status"}),
                "POST /v1/master-key" => json!({"master_key": ""}),
                _ => json!({}),
            };
            key.request(method, &fill(path, id)).json(&body)
        };
        match limited(route, *access) {
            Limited::Refused => drop(of(&ours).await.problem(403, "permission_denied")),
            Limited::OnlyItsOwn => {
                of(&theirs).await.problem(404, "not_found");
                if method == "GET" && !path.starts_with("P/batches") {
                    of(&ours).await.ok();
                }
            }
            Limited::Narrowed => {
                let reply = of(&ours).await;
                reply.ok();
                assert!(!reply.text.contains(HIDDEN), "{route}: {}", reply.text);
            }
            Limited::TestedApart => {}
        }
    }
    assert_eq!(hub.get("P/audit").await.items().len(), before, "nothing was changed");
    for list in [
        "P/agents",
        "P/events",
        "P/events?tail=1",
        "P/commands",
        "P/catalog",
        "P/enrollment-tokens",
    ] {
        assert!(!key.all(list).await.is_empty(), "{list}");
    }
    assert_eq!(key.get("P/fleet").await.ok()["agents"], 1);
    for filter in
        ["P/events?agent=hidden", "P/commands?agent=hidden", "P/agents?enrollment_token=hidden"]
    {
        key.get(filter).await.problem(404, "not_found");
    }
    assert!(key.all("P/agents?selector=team=hidden").await.is_empty());
    assert!(key.all(&format!("P/commands?batch={}", theirs.batch)).await.is_empty());
}

#[tokio::test]
async fn stream_follows_the_labels_as_they_change() {
    let hub = Hub::start().await;
    let mut agents = Vec::new();
    for team in ["ours", HIDDEN] {
        agents.push(
            hub.connect(&hub.mint_with(json!({"name": team, "labels": {"team": team}})).await)
                .await,
        );
    }
    let key = key(&hub, json!({"selector": "team!=hidden"})).await;
    let mut stream = follow(&key).await;
    agents[1].emit("tick", &json!(1)).await;
    agents[0].emit("tick", &json!(2)).await;
    assert_eq!(stream.next().await.unwrap().data["data"], 2);

    hub.patch("P/agents/ours", json!({"labels": {"team": HIDDEN}})).await.ok();
    agents[0].emit("tick", &json!(3)).await;
    hub.connect(&hub.mint("unlabelled").await).await.emit("tick", &json!(4)).await;
    assert_eq!(stream.next().await.unwrap().data["data"], 4);

    // It has no labels any more, and must not come to match for that.
    hub.revoke(HIDDEN).await;
    hub.request("POST", "P/agents/hidden/forget").await.expect(204);
    assert_eq!(key.event_data().await, [4]);
}

#[tokio::test]
async fn sends_to_many_and_changes_in_bulk_stay_within_the_selector() {
    let hub = Hub::start().await;
    let (ours, theirs) =
        (things(&hub, "ours", "status").await, things(&hub, HIDDEN, "status").await);
    let key = key(&hub, json!({"selector": "team=ours"})).await;
    let send = |mut body: Value| {
        body["name"] = "status".into();
        key.post("P/commands", body)
    };
    let dry = send(json!({"selector": "role=web", "dry_run": true})).await;
    assert!(dry.ok()["count"] == 1 && !dry.text.contains(HIDDEN), "{}", dry.text);
    send(json!({"agents": ["ours", HIDDEN]})).await.problem(404, "not_found");
    let sent = send(json!({"selector": "role=web"})).await.expect(201);
    assert_eq!((&sent["count"], &sent["skipped_count"]), (&json!(1), &json!(0)));
    assert_eq!(column(&key.all("P/batches").await, "id"), [text(&sent["batch"])]);

    let everyone = json!({"agents": ["ours", HIDDEN], "name": "status"});
    hub.post("P/commands", everyone.clone()).header("idempotency-key", "k").await.expect(201);
    key.post("P/commands", everyone).header("idempotency-key", "k").await.problem(409, "conflict");

    let _free = batches::connect(&hub, &theirs.agent, 64).await;
    let job = text(&send(json!({"selector": "role=web", "any": true})).await.expect(201)["batch"]);
    let _ours = batches::connect(&hub, &ours.agent, 64).await;
    let commands = format!("P/commands?batch={job}");
    lanyard_tests::eventually("the job to be taken", async || !hub.all(&commands).await.is_empty())
        .await;
    assert_eq!(column(&hub.all(&commands).await, "agent_name"), ["ours"]);

    hub.revoke(&hub.mint_with(json!({"name": "old", "labels": {"role": "web"}})).await.id).await;
    for verb in ["freeze", "revoke", "forget"] {
        let outcome =
            key.post(&format!("P/bulk/{verb}"), json!({"selector": "role=web"})).await.ok();
        assert_eq!(outcome["agents"], json!([{"id": ours.agent.id, "name": "ours"}]), "{verb}");
    }
}

#[tokio::test]
async fn relabelling_and_minting_get_no_further() {
    let hub = Hub::start().await;
    hub.mint_with(json!({"name": "ours", "labels": {"team": "ours"}})).await;
    let limited = key(&hub, json!({"role": "owner", "selector": "team=ours"})).await;
    let (inside, outside) = (json!({"team": "ours", "zone": "eu"}), json!({"team": HIDDEN}));
    for (method, path, status) in [
        ("PATCH", "P/agents/ours", 200),
        ("POST", "P/agents", 201),
        ("POST", "P/enrollment-tokens", 201),
    ] {
        let with = |labels: &Value| {
            limited.request(method, path).json(&json!({"name": method, "labels": labels}))
        };
        with(&outside).await.problem(403, "permission_denied");
        with(&json!({})).await.problem(403, "permission_denied");
        with(&inside).await.expect(status);
    }
    let replacing = json!({"name": "racks", "labels": inside, "replace_offline": true});
    limited.post("P/enrollment-tokens", replacing).await.problem(403, "permission_denied");

    assert_eq!(try_key(&limited, json!({})).await.expect(201)["selector"], "team=ours");
    try_key(&limited, json!({"selector": "team=ours,zone=eu"})).await.expect(201);
    try_key(&limited, json!({"selector": "zone=eu"})).await.problem(403, "permission_denied");
    let hooks = json!({"selector": "team=ours", "scopes": ["webhooks:manage"]});
    assert!(try_key(&hub, hooks).await.problem(400, "invalid_body").contains("webhooks:manage"));
}

#[tokio::test]
async fn key_for_some_commands_neither_sends_nor_sees_the_others() {
    let hub = Hub::start().await;
    let (ours, theirs) =
        (things(&hub, "a", "deploy.web").await, things(&hub, "b", "hidden.job").await);
    let limited = key(&hub, json!({"role": "owner", "allowed_commands": ["deploy.*"]})).await;
    limited.send_command("b", json!({"name": "deploy.db"})).await;
    for (path, body) in [
        ("P/agents/a/commands", json!({"name": "reboot"})),
        ("P/commands", json!({"name": "reboot", "selector": "role=web"})),
        ("P/commands", json!({"name": "reboot", "selector": "role=web", "any": true})),
    ] {
        limited.post(path, body).await.problem(403, "command_not_allowed");
    }
    for list in ["P/commands", "P/batches", "P/catalog"] {
        let reply = limited.get(list).await;
        assert!(
            !reply.items().is_empty() && !reply.text.contains(HIDDEN),
            "{list}: {}",
            reply.text
        );
    }
    assert!(limited.all("P/agents/b/catalog").await.is_empty());
    limited.get(&format!("P/batches/{}", ours.batch)).await.ok();
    for (route, _) in ROUTES.iter().filter(|(route, _)| route.contains("{id}")) {
        let (method, path) = route.split_once(' ').unwrap();
        let id = match path.split('/').nth(1) {
            Some("commands") => &theirs.command,
            Some("batches") => &theirs.batch,
            _ => continue,
        };
        limited.request(method, &fill(path, id)).await.problem(404, "not_found");
    }
    limited.post("P/agents/b/rotate", json!({})).await.problem(403, "permission_denied");
    try_key(&limited, json!({"allowed_commands": ["*"]})).await.problem(403, "permission_denied");
    assert_eq!(
        try_key(&limited, json!({})).await.expect(201)["allowed_commands"],
        json!(["deploy.*"])
    );
}
