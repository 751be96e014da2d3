//! The flags for fleets that come and go, and for limited keys.

use lanyard_tests::{Hub, json};

use super::{rows, run};

#[tokio::test]
async fn agents_are_listed_revoked_and_forgotten_by_their_time_offline() {
    let hub = Hub::start().await;
    for name in ["old-1", "old-2"] {
        hub.mint(name).await;
    }
    hub.database().execute("UPDATE agents SET created_at = created_at - 86400000").await;
    hub.mint("new").await;
    assert_eq!(rows(&run(&hub, "agents list --offline-for 1h").await.ok()).len(), 3);
    run(&hub, "agents forget old-1").await.expect(1).fails_with("Revoke it first");
    assert!(run(&hub, "agents revoke --offline-for 1h").await.ok().contains("Revoked 2 agents"));
    assert!(run(&hub, "agents forget old-1").await.ok().starts_with("Forgot old-1 (agt_"));
    assert!(
        run(&hub, "agents forget --offline-for 0").await.ok().starts_with("Forgot old-2 (agt_")
    );
    run(&hub, "agents forget --offline-for 0").await.expect(1).fails_with("no agent that matches");
}

#[tokio::test]
async fn tokens_and_keys_take_their_new_limits() {
    let hub = Hub::start().await;
    let token = run(&hub, "enrollment-tokens add pods --ephemeral 10m --replace-offline --json")
        .await
        .json();
    assert_eq!(
        (&token["ephemeral_seconds"], &token["replace_offline"]),
        (&json!(600), &json!(true))
    );
    run(&hub, "api-keys add ci -l role=web -l !canary --allow-command status,deploy.*").await.ok();
    let list = run(&hub, "api-keys list").await.ok();
    assert!(rows(&list)[2].ends_with(&["role=web,!canary", "status,deploy.*"]), "{list}");
    assert!(run(&hub, "api-keys leftovers ci").await.expect(0).stderr.contains("Nothing outlives"));
}
