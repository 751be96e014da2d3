//! The codes here come from oathtool, which shares nothing with the hub.

use futures_util::future::join_all;
use lanyard_tests::{Api, Database, Hub, Program, Request, Value, json, temp_dir, text};

use super::{
    audit::expect_intact,
    cast::*,
    cli::owner,
    resets::complete,
    routes::{Access, ROUTES},
    server_keys::rotate,
};

const EMAIL: &str = "dev@example.com";
const OWN: &str = "/v1/me/second-factor";

/// What a person holds once their second factor is on.
struct Device {
    secret: String,
    /// The one that turned it on.
    first_code: String,
    recovery_codes: Vec<String>,
}

impl Device {
    async fn set_up(person: &Api) -> Self {
        Self::confirm(person, &person.post(OWN, json!({"password": PASSWORD})).await.ok()).await
    }

    async fn confirm(person: &Api, offer: &Value) -> Self {
        let secret = text(&offer["secret"]);
        let first_code = code(&secret, 0).await;
        let answer = person.post(&format!("{OWN}/confirm"), json!({"code": first_code})).await.ok();
        let recovery_codes =
            answer["recovery_codes"].as_array().unwrap().iter().map(text).collect();
        Self { secret, first_code, recovery_codes }
    }

    /// The hub takes one step ahead, so there is one more code to be had without waiting.
    async fn next_code(&self) -> String {
        code(&self.secret, 1).await
    }

    fn recovery_code(&mut self) -> String {
        self.recovery_codes.pop().unwrap()
    }

    /// A body with the password and a code.
    fn proof(&mut self) -> Value {
        json!({"password": PASSWORD, "code": self.recovery_code()})
    }
}

async fn code(secret: &str, steps_ahead: u128) -> String {
    let time = format!("@{}", unix_ms() / 1000 + 30 * steps_ahead);
    let oathtool = Program::tool("oathtool").args(["--totp", "--base32", "--now", &time, secret]);
    oathtool.await.ok().trim().into()
}

/// Each try comes from another address, so that only the account's limits count.
fn try_code(api: &Api, password: &str, code: &str) -> Request {
    let body = json!({"email": EMAIL, "password": password, "code": code});
    let from = format!("2001:db8:{:x}::1", fastrand::u16(..));
    api.anonymous().post("/v1/login", body).header("x-forwarded-for", &from)
}

async fn start() -> Hub {
    Hub::with(&["--trusted-proxies", "127.0.0.1"]).await
}

async fn actions(hub: &Hub, filter: &str) -> Vec<String> {
    column(&hub.all(&format!("/v1/audit?action={filter}")).await, "action")
}

fn require(by: &Api, path: &str, required: bool) -> Request {
    by.patch(path, json!({"require_second_factor": required}))
}

#[tokio::test]
#[ignore = "needs oathtool"]
async fn a_login_takes_a_code_once_the_first_has_been_given_and_takes_none_twice() {
    let hub = start().await;
    let dev = person(&hub, EMAIL, "member").await;
    dev.post(OWN, json!({"password": "a guess"})).await.problem(403, "permission_denied");
    let offer = dev.post(OWN, json!({"password": PASSWORD})).await.ok();
    let uri =
        format!("otpauth://totp/Lanyard:dev%40example%2Ecom?secret={}", text(&offer["secret"]));
    assert_eq!(offer["uri"], format!("{uri}&issuer=Lanyard"));
    let elsewhere = log_in(&hub, EMAIL).await;
    let stream = follow(&elsewhere).await;

    let mut device = Device::confirm(&dev, &offer).await;
    expect_ended(stream, "invalid_credential").await;
    assert_eq!(dev.get("/v1/me").await.ok()["user"]["second_factor"], true);
    try_login(&hub, EMAIL, PASSWORD).await.problem(401, "code_required");
    let used = try_code(&hub, PASSWORD, &device.first_code).await;
    assert!(used.problem(401, "invalid_credential").contains("has been used"));
    let (next, recovery) = (device.next_code().await, device.recovery_code());
    try_code(&hub, "a guess", &next).await.problem(401, "invalid_credential");
    for code in [next, recovery.to_uppercase()] {
        expect_in(&hub.with_key(&text(&try_code(&hub, PASSWORD, &code).await.ok()["token"]))).await;
        try_code(&hub, PASSWORD, &code).await.problem(401, "invalid_credential");
    }
    let state = json!({"enabled": true, "required": false, "recovery_codes_left": 9});
    assert_eq!(dev.get(OWN).await.ok(), state);

    let disable = format!("{OWN}/disable");
    dev.post(&disable, json!({"password": PASSWORD})).await.problem(403, "permission_denied");
    dev.post(&disable, device.proof()).await.expect(204);
    log_in(&hub, EMAIL).await;
    assert_eq!(
        actions(&hub, "user.second_factor*").await,
        ["disabled", "enabled", "offered"].map(|end| format!("user.second_factor_{end}"))
    );
    assert_eq!(actions(&hub, "user.recovery_code_used").await.len(), 2);
}

#[tokio::test]
#[ignore = "needs oathtool"]
async fn guessing_is_locked_out_and_no_reset_or_invitation_gets_round_it() {
    let hub = start().await;
    let boss = person(&hub, "boss@example.com", "owner").await;
    let mut device = Device::set_up(&*person(&hub, EMAIL, "member").await).await;
    let guesses = join_all((0..7).map(|_| try_code(&hub, PASSWORD, "12345").into_future())).await;
    assert_eq!(guesses.iter().filter(|reply| reply.status == 401).count(), 5);
    assert_eq!(actions(&hub, "security.second_factor_locked").await.len(), 1);

    let link = boss.request("POST", &format!("/v1/users/{EMAIL}/reset-link")).await.expect(201);
    complete(&hub, &text(&link["token"])).await.expect(204);
    let invitation = invite(&project(&hub, "other").await, EMAIL, "member").await;
    assert_eq!(accept(&hub, &invitation, NEW_PASSWORD).await.ok()["token"], Value::Null);
    try_login(&hub, EMAIL, NEW_PASSWORD).await.problem(401, "code_required");
    let next = device.next_code().await;
    try_code(&hub, NEW_PASSWORD, &next).await.problem(429, "rate_limited");
    try_code(&hub, NEW_PASSWORD, &device.recovery_code()).await.ok();
    let login = hub.with_key(&text(&try_code(&hub, NEW_PASSWORD, &next).await.ok()["token"]));

    let lost = format!("/v1/users/{EMAIL}/second-factor");
    boss.delete(&lost).await.problem(403, "permission_denied");
    hub.patch(&format!("/v1/users/{EMAIL}"), json!({"hub_owner": true})).await.ok();
    login.delete(&lost).await.problem(403, "permission_denied");
    owner(&hub, &format!("users remove-second-factor {EMAIL}")).await.ok();
    expect_out(&login).await;
    try_login(&hub, EMAIL, NEW_PASSWORD).await.ok();
    assert_eq!(actions(&hub, "user.second_factor_removed").await.len(), 1);
}

#[tokio::test]
#[ignore = "needs oathtool"]
async fn where_the_hub_requires_one_a_person_without_can_only_set_it_up() {
    let hub = start().await;
    let (boss, dev) = (hub_owner(&hub).await, person(&hub, EMAIL, "owner").await);
    let stream = follow(&dev).await;
    require(&boss, "/v1/hub", true).await.problem(409, "conflict");
    let mut device = Device::set_up(&boss).await;
    require(&boss, "/v1/hub", true).await.ok();
    expect_ended(stream, "second_factor_required").await;
    boss.post(&format!("{OWN}/disable"), device.proof()).await.problem(409, "conflict");

    let open = ["GET /v1/me", "GET /v1/scopes", "POST /v1/logout"];
    for (route, access) in ROUTES {
        let needs_no_login =
            matches!(access, Access::Public | Access::AgentToken | Access::EnrollmentToken);
        if needs_no_login || open.contains(route) || route.contains(OWN) {
            continue;
        }
        let body = match *route {
            "POST /v1/me/password" => json!({"current_password": "", "new_password": ""}),
            "POST /v1/api-keys" | "PATCH /v1/me" => json!({"name": "x"}),
            _ => json!({}),
        };
        let (method, path) = route.split_once(' ').unwrap();
        let reply = dev.request(method, &path.replace(['{', '}'], "")).json(&body).await;
        assert_eq!(reply.json["code"], "second_factor_required", "{route}");
    }
    let me = log_in(&hub, EMAIL).await.get("/v1/me").await.ok();
    assert_eq!(me["awaiting_second_factor"], json!({"everything": true, "projects": ["default"]}));
    Device::set_up(&dev).await;
    dev.mint("web-1").await;
    assert_eq!(actions(&hub, "hub.updated").await.len(), 1);
}

#[tokio::test]
#[ignore = "needs oathtool"]
async fn a_projects_requirement_closes_that_project_and_binds_the_hubs_owners() {
    let hub = start().await;
    let (boss, dev) = (hub_owner(&hub).await, person(&hub, EMAIL, "admin").await);
    accept(&hub, &invite(&project(&hub, "other").await, EMAIL, "admin").await, PASSWORD).await.ok();
    require(&dev, "P", true).await.problem(403, "permission_denied");
    let stream = follow(&dev).await;
    owner(&hub, "members require-second-factor").await.ok();

    expect_ended(stream, "second_factor_required").await;
    try_key(&dev, json!({"project": "default"})).await.problem(403, "second_factor_required");
    dev.in_project("other").get("P/agents").await.ok();
    try_key(&boss, json!({})).await.problem(403, "second_factor_required");
    owner(&hub, "members require-second-factor --off").await.ok();
    dev.get("P/agents").await.ok();
}

#[tokio::test]
#[ignore = "needs oathtool"]
async fn it_moves_to_another_device_and_is_stored_only_under_the_server_keys() {
    let hub = start().await;
    let dev = person(&hub, EMAIL, "member").await;
    let mut old = Device::set_up(&dev).await;
    dev.post(OWN, json!({"password": PASSWORD})).await.problem(403, "permission_denied");
    let offer = dev.post(OWN, old.proof()).await.ok();
    assert_eq!(rotate(&hub, "secret").await.ok()["rewritten"], 2);
    // With the admin key and the session.
    assert!(rotate(&hub, "digest").await.ok()["rewritten"].as_u64() >= Some(9 + 2));
    try_code(&hub, PASSWORD, &old.next_code().await).await.ok();
    try_code(&hub, PASSWORD, &old.recovery_code()).await.ok();

    let mut new = Device::confirm(&dev, &offer).await;
    try_code(&hub, PASSWORD, &old.recovery_code()).await.problem(401, "invalid_credential");
    try_code(&hub, PASSWORD, &new.next_code().await).await.ok();
    let stored = String::from_utf8_lossy(&hub.database().copy().await).into_owned() + &hub.logs();
    for secret in [new.secret.clone(), new.recovery_code().replace('-', ""), new.recovery_code()] {
        assert!(!stored.contains(&secret) && !stored.contains(&hex::encode(&secret)));
    }
    dev.post(&format!("{OWN}/recovery-codes"), new.proof()).await.ok();
    try_code(&hub, PASSWORD, &new.recovery_code()).await.problem(401, "invalid_credential");

    hub.delete(&format!("/v1/users/{EMAIL}")).await.expect(204);
    let left =
        "SELECT (SELECT COUNT(*) FROM second_factors) + (SELECT COUNT(*) FROM recovery_codes)";
    assert_eq!(hub.database().number(left).await, 0);
}

#[tokio::test]
#[ignore = "needs oathtool and PostgreSQL"]
async fn it_moves_to_postgres_where_racing_nodes_take_a_code_only_once() {
    let mut one = Hub::builder().sqlite().args(["--trusted-proxies", "127.0.0.1"]).start().await;
    let mut device = Device::set_up(&*person(&one, EMAIL, "member").await).await;
    let boss = person(&one, "boss@example.com", "admin").await;
    require(&one, "/v1/hub", true).await.ok();
    one.stop().await;
    let target = Database::postgres().await;
    let migrate = Program::built("lanyard").args(["migrate", "--to", &target.url(), "--data-dir"]);
    migrate.arg(one.data_dir()).await.ok();
    one.set_database(target);
    one.restart().await;
    let nodes = [one.node().start().await, one];

    for code in [device.next_code().await, device.recovery_code()] {
        let race = (0..4).map(|n| try_code(&nodes[n % 2], PASSWORD, &code).into_future());
        let mut statuses = Vec::from_iter(join_all(race).await.iter().map(|reply| reply.status));
        statuses.sort();
        assert_eq!(statuses, [200, 401, 401, 401]);
    }
    boss.get("P").await.problem(403, "second_factor_required");
    require(&nodes[0], "/v1/hub", false).await.ok();
    let stream = follow(&boss).await;
    require(&nodes[0], "/v1/hub", true).await.ok();
    expect_ended(stream, "second_factor_required").await;
    expect_intact(&nodes[1]).await;
}

#[tokio::test]
#[ignore = "needs oathtool"]
async fn nothing_is_turned_on_beside_a_released_node_and_its_logins_do_not_count() {
    let hub = Hub::builder().sqlite().start().await;
    let (dev, db) = (person(&hub, EMAIL, "member").await, hub.database());
    db.execute("INSERT INTO nodes (id, beat, started_at) VALUES ('released', 0, 0)").await;
    dev.post(OWN, json!({"password": PASSWORD})).await.problem(409, "conflict");
    for path in ["/v1/hub", "P"] {
        require(&hub, path, true).await.problem(409, "conflict");
    }
    db.execute("DELETE FROM nodes WHERE id = 'released'").await;
    Device::set_up(&dev).await;
    db.execute("UPDATE sessions SET gave_code = 0").await;
    expect_out(&dev).await;
}

#[tokio::test]
#[ignore = "needs oathtool"]
async fn the_cli_sets_it_up_logs_in_with_it_and_turns_it_off() {
    let (hub, home) = (start().await, temp_dir());
    person(&hub, EMAIL, "member").await;
    let run = |line: &str| {
        let program = Program::built("lanyard").args(line.split(' '));
        program.env("HOME", home.path()).env("LANYARD_URL", hub.url())
    };
    let login = format!("login {EMAIL}");
    owner(&hub, "users require-second-factor").await.ok();
    run(&login).stdin(PASSWORD).await.ok();
    run("agents list").await.fails_with("lanyard account second-factor on");

    let mut setting_up = run("account second-factor on").spawn();
    setting_up.write(&format!("{PASSWORD}\n"));
    let key = setting_up.line_with("Key: ").await;
    setting_up.write(&format!("{}\n", code(key["Key: ".len()..].trim(), 0).await));
    let printed = setting_up.wait().await.ok();
    let mut answers = printed.lines().map(|code| format!("{PASSWORD}\n{code}\n"));
    assert_eq!(printed.lines().count(), 10);

    run(&login).stdin(PASSWORD).await.fails_with("Code from your app");
    run(&login).stdin(answers.next().unwrap()).await.ok();
    run("agents list").await.ok();
    owner(&hub, "users require-second-factor --off").await.ok();
    run("account second-factor off").stdin(answers.next().unwrap()).await.ok();
    assert_eq!(run("account second-factor status --json").await.json()["enabled"], false);
}
