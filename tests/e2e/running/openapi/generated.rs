//! Requests that schemathesis makes up from the document, valid and invalid.

use std::{env, fs, time::Duration};

use lanyard_tests::{Hub, Program, json, repository, temp_dir, text};

use crate::running::receiver::{ALLOW_LOOPBACK, Receiver};

const LONGEST_RUN: Duration = Duration::from_secs(1200);

/// The hub contacts only URLs that it has stored, and from here on it can store no other.
async fn confine_webhooks(hub: &Hub, url: &str) {
    let allowed = format!("url IN ('', '{url}')");
    let refusal = format!("WHEN NOT NEW.{allowed} BEGIN SELECT RAISE(ABORT, 'confined'); END");
    let rule = match hub.database().is_postgres() {
        true => format!("ALTER TABLE webhooks ADD CHECK ({allowed})"),
        false => format!(
            "CREATE TRIGGER confine_new BEFORE INSERT ON webhooks {refusal};
             CREATE TRIGGER confine_changed BEFORE UPDATE ON webhooks {refusal}"
        ),
    };
    hub.database().execute(&rule).await;
    hub.post("P/webhooks", json!({"url": format!("{url}/other")})).await.expect(503);
    hub.post("P/webhooks", json!({"url": url})).await.expect(201);
}

/// Gives the lists something to show, and returns the variables of `schemathesis.toml`.
async fn populate(hub: &Hub) -> [(&'static str, String); 7] {
    let web = hub.mint("web-1").await;
    let mut agent = hub.connect(&web).await;
    agent.emit("tick", &json!({"n": 1})).await;
    let command = hub.send_command("web-1", json!({"name": "ping"})).await;
    agent.expect_command().await;
    agent.answer(&command, &json!("pong")).await;

    let create = async |path, body| hub.post(path, body).await.expect(201);
    let (email, password) = ("owner@example.com", "a long enough password");
    let link = create("/v1/setup-link", json!({})).await;
    create("/v1/setup", json!({"token": link["token"], "email": email, "password": password}))
        .await;
    let login = hub.post("/v1/login", json!({"email": email, "password": password})).await.ok();
    let invited = create("P/invitations", json!({"email": "member@example.com"})).await;
    let acceptance = json!({"token": invited["token"], "password": password});
    hub.anonymous().post("/v1/invitations/accept", acceptance).await;
    assert!(!hub.get("P/members").await.items().is_empty());
    let enrollment = create("P/enrollment-tokens", json!({"name": "fleet"})).await;
    [
        ("OWNER_KEY", hub.key().into()),
        ("SPARE_KEY_ID", text(&create("/v1/api-keys", json!({"name": "spare"})).await["id"])),
        ("LOGIN", text(&login["token"])),
        ("AGENT_TOKEN", web.token),
        ("ENROLLMENT_TOKEN", text(&enrollment["token"])),
        ("COMMAND_ID", command),
        ("MEMBER", "member@example.com".into()),
    ]
}

/// `SCHEMATHESIS_ARGS='--max-time 600'` makes it a long run, with a new seed.
#[tokio::test]
#[ignore = "needs schemathesis"]
async fn generated_requests_get_the_answers_that_the_document_describes() {
    let (hub, receiver) = (Hub::with(&ALLOW_LOOPBACK).await, Receiver::start().await);
    confine_webhooks(&hub, &receiver.url).await;
    let variables = populate(&hub).await;

    let mut document = hub.get("/openapi.json").await.ok();
    for schema in ["NewWebhook", "WebhookChange"] {
        document["components"]["schemas"][schema]["properties"]["url"] =
            json!({"type": "string", "enum": [receiver.url]});
    }
    let dir = temp_dir();
    fs::write(dir.path().join("openapi.json"), document.to_string()).unwrap();
    let config = repository().join("tests/e2e/running/openapi/schemathesis.toml");
    fs::copy(config, dir.path().join("schemathesis.toml")).unwrap();
    let short = "--seed 1 --max-examples 5 --phases examples,fuzzing";
    let run = Program::tool("schemathesis")
        .args(["run", "openapi.json", "--no-color", "--url", hub.url()])
        .args(env::var("SCHEMATHESIS_ARGS").as_deref().unwrap_or(short).split_whitespace())
        .envs(variables)
        .current_dir(&dir)
        .spawn();
    let running = async {
        while run.is_running() {
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
    };
    tokio::time::timeout(LONGEST_RUN, running).await.expect("schemathesis ends");
    println!("{}", run.wait().await.ok());
    // Had the run locked itself out, it would have passed on refusals alone.
    hub.get("/v1/me").await.ok();
}
