//! An agent's credential over its life, from the command line.

use lanyard_protocol::CloseCode;
use lanyard_tests::{Hub, Minted, Socket, Value, json, text};

use super::{cast::*, cli::owner};

fn variable(env_file: &str, name: &str) -> String {
    let value = env_file.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix('='));
    value.expect(name).to_owned()
}

/// Runs a command that prints an agent's env file.
async fn credential(hub: &Hub, line: &str) -> Minted {
    let printed = owner(hub, line).await.ok();
    let agent = hub.agent(line.split(' ').nth(2).unwrap()).await;
    Minted {
        id: text(&agent["id"]),
        name: text(&agent["name"]),
        token: variable(&printed, "LANYARD_TOKEN"),
        secret: variable(&printed, "LANYARD_SECRET"),
    }
}

async fn expect_refused(hub: &Hub, agent: &Minted, status: u16, code: &str) {
    Socket::open(hub.url(), &agent.token).await.expect_err("a refusal").problem(status, code);
}

async fn listed(hub: &Hub, line: &str, field: &str) -> Vec<String> {
    column(owner(hub, &format!("{line} --json")).await.json().as_array().unwrap(), field)
}

#[tokio::test]
async fn the_answer_to_a_leak_shuts_the_thief_out_and_keeps_the_queue() {
    let mut hub = Hub::start().await;
    let leaked = credential(&hub, "agents add web-1").await;
    let mut thief = hub.connect(&leaked).await;

    owner(&hub, "agents freeze web-1").await.ok();
    thief.expect_bye(CloseCode::FROZEN).await;
    let waiting = hub.send_command("web-1", json!({"name": "restart"})).await;
    let fresh = credential(&hub, "agents rotate web-1 --grace 0").await;
    hub.restart().await;
    expect_refused(&hub, &fresh, 403, "frozen").await;
    owner(&hub, "agents unfreeze web-1").await.ok();

    expect_refused(&hub, &leaked, 401, "expired").await;
    assert_eq!(hub.connect(&fresh).await.expect_command().await, waiting);
    assert_eq!(
        listed(&hub, &format!("audit list --action agent.* --target {}", leaked.id), "action")
            .await,
        ["agent.unfrozen", "agent.rotated", "agent.frozen", "agent.created"]
    );
}

#[tokio::test]
async fn a_credential_that_turns_up_is_revoked_by_its_prefix_and_never_sent_whole() {
    let hub = Hub::start().await;
    let (web, ci) = (hub.mint("web-1").await, key(&hub, json!({})).await);
    let other = project(&hub, "other").await;
    other.get(&format!("P/agents/{}", &web.token[..20])).await.problem(404, "not_found");
    hub.post("P/agents", json!({"name": &web.token[..20]})).await.problem(400, "invalid_body");

    for (things, found) in [("agents", &web.token), ("api-keys", &ci.secret)] {
        let (prefix, rest) = found.split_at(20);
        let refused = owner(&hub, &format!("{things} revoke {found}")).await.fails_with(prefix);
        assert!(!refused.stderr.contains(rest), "{}", refused.stderr);
        owner(&hub, &format!("{things} revoke {prefix}")).await.ok();
    }
    expect_refused(&hub, &web, 401, "revoked").await;
    expect_out(&ci).await;
}

#[tokio::test]
async fn during_the_grace_the_operator_sees_which_credential_is_in_use() {
    let hub = Hub::start().await;
    let old = credential(&hub, "agents add web-1").await;
    let _before = hub.connect(&old).await;
    let new = credential(&hub, "agents rotate web-1").await;
    let in_use = async || {
        let all = owner(&hub, "agents credentials web-1 --json").await.json();
        let used = all.as_array().unwrap().iter().find(|one| one["in_use"] == true).unwrap();
        assert!(used["last_used_at"].is_string());
        text(&used["state"])
    };
    assert_eq!(in_use().await, "retiring");
    let _after = hub.connect(&new).await;
    assert_eq!(in_use().await, "current");

    owner(&hub, "agents rotate web-1 --live").await.ok();
    assert_eq!(hub.agent("web-1").await["rotation"]["state"], "offered");
}

#[tokio::test]
async fn an_expiry_is_set_and_lifted() {
    let hub = Hub::start().await;
    let web = credential(&hub, "agents add web-1 --expires 30d").await;
    let mut agent = hub.connect(&web).await;
    hub.database().execute("UPDATE agents SET expires_at = expires_at - 2592000000").await;
    owner(&hub, "agents edit web-1 --public").await.ok();
    agent.expect_bye(CloseCode::EXPIRED).await;
    let public = hub.anonymous().get(&format!("/.well-known/agent/{}", web.id)).await.ok();
    assert_eq!(public["status"], "expired");

    owner(&hub, "agents edit web-1 --never-expires").await.ok();
    hub.connect(&web).await;
}

#[tokio::test]
async fn a_leaked_enrolment_token_is_revoked_with_its_agents_and_no_others() {
    let hub = Hub::start().await;
    hub.mint_with(json!({"name": "by-hand", "labels": {"role": "web"}})).await;
    let add = "enrollment-tokens add batch --max-uses 3 --expires 1h --label role=web";
    let machine = hub.with_key(&variable(&owner(&hub, add).await.ok(), "LANYARD_ENROLLMENT_TOKEN"));
    let enrol = |name| machine.post("/v1/enroll", json!({"name": name}));
    let mut agent = hub.connect(&Minted::from_json(&enrol("a").await.expect(201))).await;
    enrol("b").await.expect(201);
    let id = listed(&hub, "enrollment-tokens list", "id").await.remove(0);

    owner(&hub, &format!("enrollment-tokens revoke {id}")).await.ok();
    enrol("c").await.problem(401, "invalid_credential");
    let revoke = format!("agents revoke --enrollment-token {id}");
    assert!(
        owner(&hub, &format!("{revoke} --dry-run")).await.ok().contains("Would revoke 2 agents")
    );
    agent.ping().await;
    owner(&hub, &revoke).await.ok();
    agent.expect_bye(CloseCode::REVOKED).await;
    assert_eq!(listed(&hub, "agents list --status active", "name").await, ["by-hand"]);

    owner(&hub, "agents freeze --label role=db").await.fails_with("no agent");
    owner(&hub, "agents freeze --label role=web").await.ok();
    assert_eq!(hub.agent("by-hand").await["status"], "frozen");
    owner(&hub, "agents unfreeze --label role=web").await.ok();
    assert_eq!(hub.agent("by-hand").await["status"], "active");
}

#[tokio::test]
async fn an_agents_rules_lie_over_its_projects_and_its_use_is_shown() {
    let hub = Hub::start().await;
    owner(&hub, "projects edit --daily-events 100 --allowed-commands status").await.ok();
    let web = credential(&hub, "agents add web-1 --daily-events 5 --monthly-bytes 1KiB").await;
    hub.connect(&web).await.emit("tick", &json!(1)).await;
    owner(&hub, "send web-1 restart --no-wait").await.fails_with("command_not_allowed");

    let limits = async || -> Value { owner(&hub, "agents limits web-1 --json").await.json() };
    let shown = limits().await;
    assert_eq!(shown, hub.with_key(&web.token).get("/v1/limits").await.ok());
    let month = &shown["month"];
    assert_eq!([&shown["day"]["max_events"], &month["max_bytes"], &month["bytes"]], [5, 1024, 5]);

    owner(&hub, "agents edit web-1 --unset daily-events").await.ok();
    assert_eq!(
        limits().await["policy"],
        json!({"allowed_commands": ["status"], "daily_events": 100, "monthly_bytes": 1024})
    );
}
