//! What earlier releases stored opens whole. `tests/fixtures/write.sh` says what a fixture holds.

use std::{fs, path::PathBuf};

use lanyard_tests::{Database, Hub, HubBuilder, Program, json, repository, temp_dir, text};

use crate::hub::refusal;

fn fixture(path: &str) -> PathBuf {
    repository().join("tests/fixtures/v1").join(path)
}

fn read(path: &str) -> String {
    fs::read_to_string(fixture(path)).unwrap().trim().to_owned()
}

fn variable(path: &str, name: &str) -> String {
    let value = |line: &str| Some(line.strip_prefix(name)?.strip_prefix('=')?.to_owned());
    read(path).lines().find_map(value).unwrap()
}

fn hub_with(files: &[&str]) -> HubBuilder {
    let hub = Hub::builder().args(["--event-retention", "36500d", "--command-retention", "36500d"]);
    for file in files {
        fs::copy(fixture("hub").join(file), hub.data_dir().join(file)).unwrap();
    }
    hub
}

#[tokio::test]
async fn first_releases_sqlite_database_and_agent_files_open_whole() {
    check(hub_with(&["lanyard.db", "master.key", "admin.key"]).sqlite().start().await).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn first_releases_postgres_database_opens_whole() {
    let database = Database::postgres().await;
    database.execute(&read("hub/postgres.sql")).await;
    check(hub_with(&["master.key", "admin.key"]).database(database).start().await).await;
}

async fn check(hub: Hub) {
    assert_eq!(hub.get("/v1/audit/verify").await.ok()["ok"], true);
    let login = json!({"email": "owner@example.com", "password": "fixture password"});
    let owner = hub.with_key(&text(&hub.anonymous().post("/v1/login", login).await.ok()["token"]));
    let webhook = &owner.in_project("second").get("P/webhooks").await.items()[0];
    assert_eq!(webhook["url"], "https://hooks.example.com/lanyard");

    let reader = hub.with_key(&read("reader.key"));
    assert_eq!(reader.event_data().await, [json!({"n": 1}), json!("två")]);
    reader.post("P/agents", json!({"name": "a"})).await.problem(403, "permission_denied");
    assert_eq!(hub.agent("web-1").await["labels"], json!({"role": "web"}));
    assert_eq!(hub.agent("paused").await["policy"]["daily_events"], 5);
    refusal(hub.url(), &variable("paused.env", "LANYARD_TOKEN")).await.problem(403, "frozen");
    refusal(hub.url(), &variable("gone.env", "LANYARD_TOKEN")).await.problem(401, "revoked");
    let enroller = hub.with_key(&variable("enrollment.env", "LANYARD_ENROLLMENT_TOKEN"));
    enroller.post("/v1/enroll", json!({"name": "web-2"})).await.expect(201);

    let files = temp_dir();
    Program::tool("cp").arg("-R").arg(fixture("agent/.")).arg(files.path()).await.ok();
    let agent = |args: &[&str]| {
        let program = Program::built("lanyard-agent").args(args).current_dir(files.path());
        program.args(["--url", hub.url(), "--credential-file", "credential"])
    };
    agent(&["emit", "new", "--spool", "events"]).stdin("5\n").await.ok();
    assert_eq!(hub.event_data().await[2..], [3, 4, 5]);

    let [slow, echo] = &hub.get("P/commands").await.items()[..] else { panic!("two commands") };
    assert!(echo["state"] == "succeeded" && echo["result"].to_string().contains("hello"));
    let _running = agent(&["run", "--spool", "results"]).spawn();
    let settled = hub.wait_command(&text(&slow["id"]), "succeeded").await;
    assert!(settled["result"].to_string().contains("slow result"));
}
