use lanyard_protocol::CloseCode;
use lanyard_tests::{Hub, Minted, Program, Value, json, text};

use super::{rows, run, variables};

async fn names(hub: &Hub, filter: &str) -> String {
    let agents = run(hub, format!("agents list --json {filter}").trim()).await.json();
    agents.as_array().unwrap().iter().map(|it| text(&it["name"])).collect::<Vec<_>>().join(" ")
}

async fn fleet() -> Hub {
    let hub = Hub::start().await;
    for (name, role) in [("web-1", "web"), ("web-2", "web"), ("db-1", "db")] {
        hub.mint_with(json!({"name": name, "labels": {"role": role}})).await;
    }
    hub
}

#[tokio::test]
async fn add_prints_an_env_file_and_nothing_else_on_standard_output() {
    let hub = Hub::start().await;
    let added =
        run(&hub, "agents add web-1 -l role=web --expires 30d --daily-bytes 2MiB").await.expect(0);
    let [("LANYARD_URL", url), ("LANYARD_TOKEN", token), ("LANYARD_SECRET", secret)] =
        variables(&added.stdout)[..]
    else {
        panic!("{added:?}");
    };
    assert!(added.stderr.contains("only this once") && !added.stderr.contains(secret));
    assert_eq!(url, hub.url());
    let agent = hub.agent("web-1").await;
    assert_eq!(
        (&agent["labels"], &agent["policy"]),
        (&json!({"role": "web"}), &json!({"daily_bytes": 2 << 20}))
    );
    assert!(text(&agent["expires_at"]) > text(&agent["created_at"]));
    let (id, name) = (text(&agent["id"]), "web-1".into());
    hub.connect(&Minted { id, name, token: token.into(), secret: secret.into() }).await;

    let again = run(&hub, "agents add web-1").await.expect(1).fails_with("(conflict)");
    assert_eq!(again.stdout, "");
}

#[tokio::test]
async fn list_is_a_table_for_people_and_an_array_for_scripts() {
    let hub = Hub::start().await;
    let empty = run(&hub, "agents list").await.expect(0);
    assert!(empty.stdout.is_empty() && empty.stderr.contains("agents add"), "{empty:?}");
    assert_eq!(run(&hub, "agents list --json").await.json(), json!([]));

    let web =
        hub.mint_with(json!({"name": "web-1", "labels": {"role": "web", "zone": "eu"}})).await;
    let wide = hub.mint("東京").await;
    let _agent = hub.connect(&web).await;
    let table = run(&hub, "agents list").await.ok();
    let cells = rows(&table);
    assert_eq!(cells[0], ["NAME", "ID", "STATUS", "ONLINE", "ADDRESS", "LAST SEEN", "LABELS"]);
    assert_eq!(cells[1][..5], ["web-1", &web.id, "active", "yes", "127.0.0.1"]);
    assert_eq!(cells[1][6], "role=web,zone=eu");
    assert_eq!(cells[2], ["東京", &wide.id, "active", "no", "-", "-", "-"]);
    assert!(table.contains("\nweb-1  agt_") && table.contains("\n東京   agt_"), "{table}");

    assert_eq!(run(&hub, "agents show 東京 --json").await.json(), hub.agent(&wide.id).await);
    let shown = run(&hub, "agents show web-1").await.ok();
    assert!(rows(&shown).contains(&vec!["connection.address", "127.0.0.1"]), "{shown}");
    assert_eq!(names(&hub, "--online").await, "web-1");
    assert_eq!(names(&hub, "--offline").await, "東京");
}

#[tokio::test]
async fn list_filters_and_limits() {
    let hub = fleet().await;
    hub.freeze("web-2").await;
    for (filter, expected) in [
        ("", "web-1 web-2 db-1"),
        ("--label role=web", "web-1 web-2"),
        ("-l role -l role!=web", "db-1"),
        ("--status frozen", "web-2"),
        ("--search b-1", "web-1 db-1"),
        ("--flagged", ""),
        ("--limit 1", "web-1"),
    ] {
        assert_eq!(names(&hub, filter).await, expected, "{filter}");
    }
}

#[tokio::test]
async fn names_that_mean_something_in_a_url_still_name_their_agent() {
    let hub = Hub::start().await;
    for name in ["a b", "50%2F?x=#y", "a+b&c"] {
        let id = hub.cli(&["agents", "add", name, "--json"]).await.json()["id"].take();
        assert_eq!(hub.cli(&["agents", "show", name, "--json"]).await.json()["id"], id);
        assert_eq!(
            hub.cli(&["agents", "list", "--search", name, "--json"]).await.json()[0]["id"],
            id
        );
    }
    for name in ["", ".."] {
        hub.cli(&["agents", "revoke", name]).await.expect(2);
    }
}

#[tokio::test]
async fn edit_keeps_the_labels_and_rules_that_it_does_not_name() {
    let hub = Hub::start().await;
    run(
        &hub,
        "agents add web-1 -l a=1 -l b=2 --expires 1d --daily-events 5 --allowed-events x,y.*",
    )
    .await
    .ok();
    let edit = "agents edit web-1 --json --name web-2 -l c=3 --remove-label a --never-expires --unset daily-events --rotate-every 2h";
    let agent = run(&hub, edit).await.json();
    assert_eq!((&agent["name"], &agent["expires_at"]), (&json!("web-2"), &Value::Null));
    assert_eq!(agent["labels"], json!({"b": "2", "c": "3"}));
    assert_eq!(
        agent["policy"],
        json!({"allowed_events": ["x", "y.*"], "rotate_every_seconds": 7200})
    );
    assert!(run(&hub, "agents limits web-2").await.ok().contains("x,y.*"));
    run(&hub, "agents edit web-2").await.expect(2);
}

#[tokio::test]
async fn a_mistyped_name_fails_without_sparing_the_other_agents() {
    let hub = fleet().await;
    let outcome = run(&hub, "agents revoke web-1 wbe-2 db-1").await.expect(1).fails_with("wbe-2");
    assert!(outcome.stdout.starts_with("Revoked web-1 (agt_"), "{outcome:?}");
    assert_eq!(names(&hub, "--status revoked").await, "web-1 db-1");
}

#[tokio::test]
async fn agents_are_cut_off_by_label_and_matching_nobody_is_a_failure() {
    let hub = fleet().await;
    assert!(
        run(&hub, "agents revoke -l role=web --dry-run")
            .await
            .ok()
            .contains("Would revoke 2 agents")
    );
    run(&hub, "agents revoke -l role=wbe").await.expect(1).fails_with("no agent");
    hub.cli(&["agents", "revoke", "--label", ""]).await.expect(2);
    run(&hub, "agents revoke").await.expect(2);
    assert_eq!(names(&hub, "--status active").await, "web-1 web-2 db-1");

    assert_eq!(run(&hub, "agents freeze -l role --json").await.json()["count"], 3);
    run(&hub, "agents unfreeze -l role=db").await.ok();
    run(&hub, "agents revoke -l role=web").await.ok();
    assert_eq!(names(&hub, "--status active").await, "db-1");
    assert_eq!(names(&hub, "--status revoked").await, "web-1 web-2");
}

#[tokio::test]
async fn rotating_without_grace_ends_the_old_credential_and_prints_a_working_one() {
    let hub = Hub::start().await;
    let mut old = hub.connect(&hub.mint("web-1").await).await;
    let env_file = run(&hub, "agents rotate web-1 --grace 0").await.ok();
    old.expect_bye(CloseCode::EXPIRED).await;
    let new = Program::built("agent").envs(variables(&env_file)).spawn();
    new.line_with("connected").await;
    let table = run(&hub, "agents credentials web-1").await.ok();
    assert!(rows(&table).iter().any(|row| row[1..3] == ["current", "yes"]), "{table}");
}

#[tokio::test]
async fn enrolment_tokens_are_minted_listed_and_revoked_with_their_agents() {
    let hub = fleet().await;
    let env_file = run(&hub, "enrollment-tokens add batch --max-uses 2 -l site=a").await.ok();
    let machine = hub.with_key(variables(&env_file)[1].1);
    machine.post("/v1/enroll", json!({"name": "new"})).await.expect(201);
    let table = run(&hub, "enrollment-tokens list").await.ok();
    let row = &rows(&table)[1];
    assert_eq!((row[0], &row[3..6], row[7]), ("batch", &["active", "1", "2"][..], "site=a"));

    hub.cli(&["enrollment-tokens", "revoke", row[1]]).await.ok();
    assert_eq!(machine.post("/v1/enroll", json!({"name": "late"})).await.status, 401);
    hub.cli(&["agents", "revoke", "--enrollment-token", row[1]]).await.ok();
    assert_eq!(names(&hub, "--status revoked").await, "new");
}

#[tokio::test]
async fn a_newcomers_guesses_work_or_lead_on() {
    let hub = Hub::start().await;
    run(&hub, "agents create web-1").await.ok();
    assert!(run(&hub, "agents ls").await.ok().contains("web-1"));
    run(&hub, "agents delete web-1").await.expect(2);
    run(&hub, "agents freeze").await.expect(2).fails_with("--label <SELECTOR>");
    run(&hub, "agents get web")
        .await
        .expect(1)
        .fails_with("project default: There is no such agent");
    run(&hub, "webhooks add /hook").await.expect(1).fails_with("must start with https://");
}
