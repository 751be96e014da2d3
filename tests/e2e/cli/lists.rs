//! A list that may look complete, and is not, says so on standard error.

use lanyard_protocol::CommandResult;
use lanyard_tests::{Hub, json, pack};

use super::run;

#[tokio::test]
async fn a_list_says_so_if_it_is_cut_and_only_then() {
    let hub = Hub::start().await;
    for name in ["a", "b", "c"] {
        hub.connect(&hub.mint(name).await).await.emit("tick", &json!(1)).await;
        hub.send_command(name, json!({"name": "ping"})).await;
    }
    for (list, headings) in [
        ("agents list --limit", 1),
        ("commands list --limit", 1),
        ("audit list --action agent.created --limit", 1),
        ("events --tail", 0),
    ] {
        for (limit, is_cut) in [(0, true), (2, true), (3, false)] {
            let line = format!("{list} {limit}");
            let output = run(&hub, &line).await.expect(0);
            assert_eq!(output.stdout.lines().count(), limit + headings.min(limit), "{line}");
            assert_eq!(output.stderr.contains("There are more"), is_cut, "{line}");
        }
        assert!(run(&hub, &format!("{list} 2 --json")).await.stderr.contains("There are more"));
    }
}

#[tokio::test]
async fn the_summary_of_a_batch_counts_every_state() {
    let hub = Hub::start().await;
    let mint = async |name: &str, policy| {
        hub.mint_with(json!({"name": name, "labels": {"role": "web"}, "policy": policy})).await
    };
    let mut good = hub.connect(&mint("good", json!({})).await).await;
    let mut bad = hub.connect(&mint("bad", json!({})).await).await;
    mint("away", json!({})).await;
    mint("barred", json!({"allowed_commands": []})).await;
    let send = run(&hub, "send -l role=web go --wait 2s").spawn();
    let ids = [good.expect_command().await, bad.expect_command().await];
    good.answer(&ids[0], &json!(1)).await;
    bad.report(CommandResult::new(&ids[1], &pack(&()), Some("no"))).await;
    let summary = "3 of 4 have not succeeded (1 failed, 1 queued, 1 skipped, 1 succeeded)";
    send.wait().await.expect(4).fails_with(summary);
}

#[tokio::test]
async fn a_filter_that_covers_less_than_it_seems_to_gets_a_remark() {
    let hub = Hub::start().await;
    let old = hub.mint("web-1").await;
    hub.revoke("web-1").await;
    assert!(!run(&hub, "events --agent web-1").await.stderr.contains("Revoked"));
    hub.mint("web-1").await;
    for (line, remark) in [
        ("events --agent web-1", &*old.id),
        ("commands list --agent web-1", &old.id),
        ("events --name *.done", "the start of one"),
        ("agents list --label role=web*", "match exactly"),
        ("commands list --batch bat_00000000000000000000", "is unknown"),
        ("audit list --actor admin", "--all"),
        ("api-keys list -p default", "whole hub"),
        ("members list", "Owners of the hub"),
    ] {
        let output = run(&hub, line).await.expect(0);
        assert!(output.stderr.contains(remark), "{line}: {}", output.stderr);
    }
    run(&hub, "commands list --batch nightly").await.expect(1).fails_with("no such batch");
}
