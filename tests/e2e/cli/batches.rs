//! `lanyard batches`

use lanyard_tests::Hub;

use super::{
    hosts::{Hosts, id_in},
    rows, run,
};

#[tokio::test]
async fn a_batch_is_listed_shown_paused_resumed_and_cancelled() {
    let hub = Hub::start().await;
    let _hosts = Hosts::start(&hub, 3, "echo began; await never").await;
    let id = run(&hub, "send -l role deploy v=1 --at-once 1 --timeout 10m --no-wait").await.ok();
    let id = id.trim();
    let batches = |verb: &str| run(&hub, &format!("batches {verb} {id}"));
    let follower = batches("show --follow").spawn();
    follower.line_with("web-01 | began").await;

    let listed = run(&hub, "batches list").await.ok();
    let row = &rows(&listed)[1];
    assert_eq!((&row[..4], row[5]), (&[id, "deploy", "role", "running"][..], "2 held, 1 sent"));
    let shown = batches("show").await.ok();
    for field in [["args", r#"{"v":"1"}"#], ["rollout.at_once", "1"], ["counts.held", "2"]] {
        assert!(rows(&shown).contains(&field.to_vec()), "{shown}");
    }
    assert_eq!(run(&hub, "commands list --state held --json").await.json()[1]["batch"], id);
    batches("retry").await.expect(1).fails_with("running");

    assert_eq!(batches("pause --json").await.json()["state"], "paused");
    assert_eq!(run(&hub, "batches list --state paused --json").await.json()[0]["id"], id);
    assert_eq!(batches("resume").await.ok(), format!("{id}: running\n"));
    assert_eq!(batches("cancel").await.ok(), format!("{id}: cancelled\n"));
    follower.wait().await.expect(4).fails_with("(3 cancelled)");
    batches("resume").await.expect(1).fails_with("cancelled");
    let unknown = run(&hub, "batches show bat_0").await.expect(1).fails_with("not_found");
    assert!(!unknown.stderr.contains("too old"), "{unknown:?}");
}

#[tokio::test]
async fn a_resumed_batch_is_followed_from_where_it_stopped() {
    let hub = Hub::start().await;
    let _hosts = Hosts::start(&hub, 3, "echo ran; [ $HOST != web-01 ]").await;
    let halted = run(&hub, "send -l role deploy --at-once 1 --max-failures 0").await.expect(4);
    let resume = format!("batches resume {} --follow", id_in(&halted.stderr, "bat_"));
    let resumed = run(&hub, &resume).await.expect(4).fails_with("1 of 3 did not succeed");
    let printed = resumed.stdout;
    assert!(printed.contains("web-02 | ran\n") && !printed.contains("web-01 |"), "{printed}");
    assert!(printed.contains("1 failed: web-01"), "{printed}");
}

#[tokio::test]
async fn retry_waits_for_running_commands_and_includes_those_that_then_fail() {
    let hub = Hub::start().await;
    let deploy =
        "[ -e fixed ] && exit; touch $HOST; await web-02; [ $HOST = web-02 ] && await go; exit 1";
    let hosts = Hosts::start(&hub, 3, deploy).await;
    let send = "send -l role deploy --at-once 2 --max-failures 0 --timeout 10m --no-wait";
    let id = run(&hub, send).await.ok().trim().to_owned();
    assert_eq!(hub.get(&format!("P/batches/{id}?wait=50")).await.ok()["state"], "halted");

    let retry = run(&hub, &format!("batches retry {id}")).spawn();
    retry.line_with("Waiting for 1 command still running").await;
    hosts.touch("fixed");
    hosts.touch("go");
    let again = retry.wait().await.ok().trim().to_owned();
    let printed = run(&hub, &format!("batches show {again} --follow")).await.ok();
    assert!(printed.ends_with("3 succeeded: web-01, web-02, web-03\n"), "{printed}");
    run(&hub, &format!("batches retry {id}")).await.expect(1).fails_with(&again);
}
