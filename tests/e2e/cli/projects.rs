use lanyard_tests::{Hub, json};

use super::{rows, run};

#[tokio::test]
async fn the_chosen_project_holds_for_every_command() {
    let hub = Hub::start().await;
    run(&hub, "projects add lab --name Laboratory").await.ok();
    let table = run(&hub, "projects list").await.ok();
    let projects: Vec<_> = rows(&table).iter().map(|row| row[..2].join(" ")).collect();
    assert_eq!(projects, ["SLUG NAME", "default Default", "lab Laboratory"]);

    run(&hub, "-p lab agents add probe").await.ok();
    run(&hub, "agents show probe").await.expect(1);
    run(&hub, "agents show probe").env("LANYARD_PROJECT", "lab").await.ok();
    assert!(
        run(&hub, "status --project lab").await.ok().contains("Project lab: agents 1, online 0")
    );
    assert_eq!(run(&hub, "status --json").env("LANYARD_PROJECT", "").await.json()["agents"], 0);
    run(&hub, "agents list -p lap").await.expect(1).fails_with("no such project");
    run(&hub, "projects add lab").await.expect(1).fails_with("conflict");
}

#[tokio::test]
async fn a_projects_policy_is_edited_rule_by_rule() {
    let hub = Hub::start().await;
    run(&hub, "projects edit --daily-events 10").await.ok();
    hub.cli(&["projects", "edit", "default", "--allowed-commands", ""]).await.ok();
    let project = run(&hub, "projects show --json").await.json();
    assert_eq!(project["policy"], json!({"daily_events": 10, "allowed_commands": []}));
    assert_eq!(run(&hub, "projects edit --policy {} --json").await.json()["policy"], json!({}));
    run(&hub, "projects edit").await.expect(2);
}
