//! Which agents a batch is for.

use futures_util::future::join_all;
use lanyard_tests::{Hub, json, text};

use super::{Batch, connect, deploy, mint};
use crate::hub::field;

#[tokio::test]
async fn dry_run_names_the_targets_and_those_that_would_be_skipped_and_sends_nothing() {
    let hub = Hub::start().await;
    let web = mint(&hub, 3).await;
    hub.patch("P/agents/web-2", json!({"policy": {"allowed_commands": ["other"]}})).await.ok();
    let _online = connect(&hub, &web[1], 1).await;

    let all = deploy(&hub, json!({"dry_run": true})).await.ok();
    let agents = all["agents"].as_array().unwrap();
    assert_eq!(
        (field(agents, "agent_name"), field(agents, "online")),
        (vec![json!("web-0"), json!("web-1")], vec![json!(false), json!(true)])
    );
    assert_eq!(
        (&all["count"], &all["skipped"][0]["code"]),
        (&json!(2), &json!("command_not_allowed"))
    );
    let online = deploy(&hub, json!({"dry_run": true, "online": true})).await.ok();
    assert_eq!(
        (&online["count"], &online["agents"][0]["agent_id"]),
        (&json!(1), &json!(web[1].id))
    );
    assert!(hub.all("P/commands").await.is_empty() && hub.all("P/batches").await.is_empty());
}

#[tokio::test]
async fn list_takes_ids_and_names_each_once_and_a_slip_in_it_sends_nothing() {
    let hub = Hub::start().await;
    let web = mint(&hub, 4).await;
    hub.revoke("web-3").await;
    let refusal =
        deploy(&hub, json!({"agents": ["web-0", "wbe-1"]})).await.problem(404, "not_found");
    assert!(refusal.contains("wbe-1"));
    for bad in [
        json!({"agents": []}),
        json!({"agents": ["web-0"], "selector": "a"}),
        json!({"agents": ["web-0"], "any": true}),
    ] {
        deploy(&hub, bad).await.problem(400, "invalid_body");
    }
    assert!(hub.all("P/commands").await.is_empty());

    let batch = Batch::send(&hub, json!({"agents": ["web-2", web[0].id, "web-0", "web-3"]})).await;
    assert_eq!(field(&batch.commands().await, "agent_name"), ["web-2", "web-0"]);
    let _online = connect(&hub, &web[1], 1).await;
    let sent =
        deploy(&hub, json!({"agents": ["web-0", "web-1"], "online": true})).await.expect(201);
    assert_eq!((&sent["count"], &sent["skipped"][0]["code"]), (&json!(1), &json!("offline")));
}

#[tokio::test]
async fn repeats_of_a_request_make_one_batch_whose_targets_stay_fixed() {
    let hub = Hub::start().await;
    let web = mint(&hub, 3).await;
    hub.patch("P/agents/web-1", json!({"policy": {"allowed_commands": ["other"]}})).await.ok();
    let _online = (connect(&hub, &web[0], 1).await, connect(&hub, &web[1], 1).await);
    let send = |at_once: u32| {
        deploy(&hub, json!({"online": true, "rollout": {"at_once": at_once}}))
            .header("idempotency-key", "k")
    };
    let answers = join_all((0..20).map(|_| send(1).into_future())).await;
    let first = answers[0].expect(201);
    assert!(answers.iter().all(|answer| answer.expect(201) == first));
    assert_eq!((&first["count"], &first["skipped_count"]), (&json!(1), &json!(1)));

    let _late = connect(&hub, &web[2], 1).await;
    assert_eq!(send(1).await.expect(201), first);
    send(2).await.problem(409, "conflict");
    assert_eq!((hub.all("P/batches").await.len(), hub.all("P/commands").await.len()), (1, 1));
    assert_eq!(hub.get("P/audit?action=command.sent").await.items().len(), 1);
}

#[tokio::test]
async fn command_has_its_sender_and_the_senders_metadata() {
    let hub = Hub::start().await;
    mint(&hub, 1).await;
    let metadata = json!({"ticket": "OPS-7", "try": 2});
    let id = hub.send_command("web-0", json!({"name": "deploy", "metadata": metadata})).await;
    let (command, audited) =
        (hub.command(&id).await, hub.get("P/audit?action=command.sent").await.items());
    assert_eq!(
        (&command["metadata"], text(&command["sent_by"])),
        (&metadata, text(&audited[0]["actor"]))
    );
    for (field, bad) in [
        ("metadata", json!({"a": "x".repeat(1024)})),
        ("metadata", json!([1])),
        ("dry_run", json!(true)),
    ] {
        let refusal =
            hub.post("P/agents/web-0/commands", json!({"name": "deploy", field: bad})).await;
        assert!(refusal.problem(400, "invalid_body").contains(field));
    }
}
