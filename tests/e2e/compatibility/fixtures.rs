//! What each release stored opens whole. `tests/fixtures/write.sh` says what a fixture holds.

use std::{fs, path::PathBuf};

use lanyard_tests::{Database, Hub, HubBuilder, Program, json, repository, temp_dir, text};

use crate::hub::refusal;

/// A folder of `tests/fixtures`.
#[derive(Clone, Copy, PartialEq)]
struct Fixture(&'static str);

/// Of 0.1.0, with schema 1.
const FIRST: Fixture = Fixture("v1");
/// Of 0.1.1, with schema 6 and an authority in the credential file.
const SECOND: Fixture = Fixture("v2");

impl Fixture {
    fn path(self, path: &str) -> PathBuf {
        repository().join("tests/fixtures").join(self.0).join(path)
    }

    fn read(self, path: &str) -> String {
        fs::read_to_string(self.path(path)).unwrap().trim().to_owned()
    }

    fn variable(self, path: &str, name: &str) -> String {
        let value = |line: &str| Some(line.strip_prefix(name)?.strip_prefix('=')?.to_owned());
        self.read(path).lines().find_map(value).unwrap()
    }

    fn hub_with(self, files: &[&str]) -> HubBuilder {
        let hub = Hub::builder();
        for file in files {
            fs::copy(self.path("hub").join(file), hub.data_dir().join(file)).unwrap();
        }
        hub.env("LANYARD_EVENT_RETENTION", "36500d").env("LANYARD_COMMAND_RETENTION", "36500d")
    }
}

#[tokio::test]
async fn each_releases_sqlite_database_and_agent_files_open_whole() {
    for fixture in [FIRST, SECOND] {
        let hub = fixture.hub_with(&["lanyard.db", "master.key", "admin.key"]);
        check(fixture, hub.sqlite().start().await).await;
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn each_releases_postgres_database_opens_whole() {
    for fixture in [FIRST, SECOND] {
        let database = Database::postgres().await;
        database.execute(&fixture.read("hub/postgres.sql")).await;
        let hub = fixture.hub_with(&["master.key", "admin.key"]);
        check(fixture, hub.database(database).start().await).await;
    }
}

async fn check(fixture: Fixture, hub: Hub) {
    assert_eq!(hub.get("/v1/audit/verify").await.ok()["ok"], true);
    let mut login = json!({"email": "owner@example.com", "password": "fixture password"});
    if fixture != FIRST {
        hub.anonymous().post("/v1/login", login.clone()).await.problem(401, "code_required");
        login["code"] = fixture.read("recovery.code").into();
    }
    let owner = hub.with_key(&text(&hub.anonymous().post("/v1/login", login).await.ok()["token"]));
    let webhook = &owner.in_project("second").get("P/webhooks").await.items()[0];
    assert_eq!(webhook["url"], "https://hooks.example.com/lanyard");

    let reader = hub.with_key(&fixture.read("reader.key"));
    assert_eq!(reader.event_data().await, [json!({"n": 1}), json!("två")]);
    reader.post("P/agents", json!({"name": "a"})).await.problem(403, "permission_denied");
    assert_eq!(hub.agent("web-1").await["labels"], json!({"role": "web"}));
    assert_eq!(hub.agent("paused").await["policy"]["daily_events"], 5);
    for (file, status, code) in [("paused.env", 403, "frozen"), ("gone.env", 401, "revoked")] {
        refusal(hub.url(), &fixture.variable(file, "LANYARD_TOKEN")).await.problem(status, code);
    }
    let enroller = hub.with_key(&fixture.variable("enrollment.env", "LANYARD_ENROLLMENT_TOKEN"));
    enroller.post("/v1/enroll", json!({"name": "web-2"})).await.expect(201);

    let files = temp_dir();
    Program::tool("cp").arg("-R").arg(fixture.path("agent/.")).arg(files.path()).await.ok();
    let agent = |url: &str, args: &[&str]| {
        let program = Program::built("lanyard-agent").args(args).current_dir(files.path());
        program.args(["--url", url, "--credential-file", "credential"])
    };
    agent(hub.url(), &["emit", "new", "--spool", "events"]).stdin("5\n").await.ok();
    assert_eq!(hub.event_data().await[2..], [3, 4, 5]);

    let [slow, echo] = &hub.get("P/commands").await.items()[..] else { panic!("two commands") };
    assert!(echo["state"] == "succeeded" && echo["result"].to_string().contains("hello"));
    let running = agent(hub.url(), &["run", "--spool", "results"]).spawn();
    let settled = hub.wait_command(&text(&slow["id"]), "succeeded").await;
    assert!(settled["result"].to_string().contains("slow result"));
    drop(running);

    if fixture != FIRST {
        check_second_project(fixture, &hub).await;
        let mut hub = hub;
        hub.set_args(&["--tls-auto"]);
        hub.restart().await;
        agent(&hub.url().replace("http:", "https:"), &["doctor"]).await.ok();
    }
}

/// What came after the first release.
async fn check_second_project(fixture: Fixture, hub: &Hub) {
    let second = hub.in_project("second");
    assert_eq!(second.get("P/events").await.items()[0]["agent_name"], "forgotten");
    assert_eq!(second.agent("db-1").await["ephemeral_seconds"], 300 * 86_400);
    assert_eq!(second.get("P/agents/db-1/connections").await.items().len(), 1);

    let limited = second.with_key(&fixture.read("limited.key"));
    let catalog = limited.get("P/agents/db-1/catalog").await.items();
    assert!(catalog.iter().any(|entry| entry["description"] == "Talks."));
    let keys = hub.all("/v1/api-keys").await;
    assert!(keys.iter().any(|key| key["allowed_commands"] == json!(["talk"])));

    let commands = second.get("P/commands").await.items();
    let first = text(&commands.last().unwrap()["id"]);
    let output = second.get(&format!("P/commands/{first}/output")).await.items();
    assert_eq!(output[0]["text"], "some output\n");
    assert_eq!(second.get("P/batches").await.items()[0]["rollout"]["at_once"], 1);
}
