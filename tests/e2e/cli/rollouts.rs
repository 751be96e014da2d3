//! Following a batch.

use lanyard_tests::{Hub, Proxy, Value, eventually, json};

use super::{
    hosts::{Hosts, id_in},
    pty::Pty,
    rows, run,
};

#[tokio::test]
#[ignore = "needs script, from util-linux"]
async fn one_line_rolls_out_until_a_failure_and_one_more_retries_the_rest() {
    let hub = Hub::start().await;
    let deploy = r#"
        echo "begin $HOST" >> log; echo "installing $(cat)"; printf '10%%\r50%%'; await go
        printf '\r100%%\n'; echo "end $HOST" >> log
        if [ $HOST = web-07 ] && [ ! -e fixed ]; then echo 'disk full' >&2; exit 1; fi
        echo $HOST >> deployed"#;
    let hosts = Hosts::start(&hub, 20, deploy).await;
    let line = "--label role=web deploy version=1.10 --canary 1 --at-once 3 --max-failures 0";
    let send = Pty::run(&hub, &format!("send {line} --timeout 10m"));
    send.shows(r#"web-01 | installing {"version":"1.10"}"#).await;
    send.shows("web-01 … 50%").await;
    send.shows("0/20  19 held, 1 running").await;
    hosts.touch("go");

    let screen = send.ends_with(4).await;
    let at = |text: &str| screen.find(text).unwrap_or_else(|| panic!("no {text:?} in {screen}"));
    assert!(at("web-01 | 100%\n") < at("web-01 succeeded after"), "{screen}");
    assert!(at("web-07 ! disk full") < at("web-07 failed after"), "{screen}");
    assert!(at("succeeded: web-01, web-02") < at("1 failed: web-07\n"), "{screen}");
    assert!(at("  ! disk full\n  deploy ended with") < at("error: bat_"), "{screen}");
    assert!(screen.contains("is halted (1 failed") && !screen.contains("50%"), "{screen}");
    assert_eq!(screen.matches("web-01 | installing").count(), 1, "{screen}");

    hosts.touch("fixed");
    let retry = screen.lines().find(|line| line.contains("lanyard batches retry")).unwrap();
    let screen = Pty::shell(&hub, retry).ends_with(0).await;
    assert!(screen.contains("web-07 succeeded") && !screen.contains("web-01"), "{screen}");
    let mut deployed = Vec::from_iter(hosts.read("deployed").lines().map(str::to_owned));
    deployed.sort();
    assert_eq!(deployed, Vec::from_iter((1..=20).map(|n| format!("web-{n:02}"))));
    let mut running = 0;
    for line in hosts.read("log").lines() {
        running += if line.starts_with("begin") { 1 } else { -1 };
        assert!(running <= 3, "{}", hosts.read("log"));
    }
}

#[tokio::test]
#[ignore = "needs script, from util-linux"]
async fn ctrl_c_ends_the_shells_script_and_leaves_the_batch_going() {
    let hub = Hub::start().await;
    let hosts = Hosts::start(&hub, 2, "echo began; await go").await;
    let line = "lanyard send -l role deploy --at-once 1 --timeout 10m -p default; echo next step";
    let mut send = Pty::shell(&hub, line);
    let id = id_in(&send.shows("| began").await, "bat_");
    send.press_ctrl_c();
    let screen = send.ends_with(130).await;
    assert!(screen.contains(&format!("lanyard batches cancel {id} --project default")), "{screen}");
    assert!(screen.contains("goes on") && !screen.contains("next step"), "{screen}");

    hosts.touch("go");
    let follow = screen.lines().find(|line| line.contains("lanyard batches show")).unwrap();
    let screen = Pty::shell(&hub, follow).ends_with(0).await;
    assert!(screen.ends_with("2 succeeded: web-01, web-02\n  | began\n"), "{screen}");
}

#[tokio::test]
async fn following_outlasts_a_restart_of_the_hub_and_repeats_nothing() {
    let mut hub = Hub::start().await;
    let hosts = Hosts::start(&hub, 3, "echo one; await go; echo two").await;
    let send = run(&hub, "send -l role deploy --at-once 50% --timeout 10m --follow").spawn();
    send.line_with("web-01 | one").await;
    hub.kill();
    send.line_with("waiting for the hub").await;
    hosts.touch("go");
    hub.restart().await;
    let printed = send.wait().await.ok();
    for host in ["web-01", "web-02", "web-03"] {
        let lines = printed.lines().filter_map(|line| line.strip_prefix(host));
        let lines = Vec::from_iter(lines.map(|line| line.split(" after ").next().unwrap()));
        assert_eq!(lines, [" | one", " | two", " succeeded"], "{printed}");
    }
}

#[tokio::test]
async fn a_piped_rollout_returns_when_it_halts() {
    let hub = Hub::start().await;
    let _hosts = Hosts::start(&hub, 3, "exit 1").await;
    let sent = run(&hub, "send -l role deploy --canary 1").await.expect(4).fails_with("is halted");
    let states = Vec::from_iter(rows(&sent.stdout).into_iter().map(|row| row[2]));
    assert_eq!(states, ["STATE", "failed", "held", "held"]);
    let id = id_in(&sent.stderr, "bat_");
    for verb in ["retry", "resume"] {
        assert!(sent.stderr.contains(&format!("lanyard batches {verb} {id} --follow")), "{sent:?}");
    }
    let sent = run(&hub, "send -l role deploy --canary 1 --json").await.expect(4);
    assert_eq!(sent.stdout.parse::<Value>().unwrap()["state"], "halted");
}

#[tokio::test]
async fn a_send_returns_when_somebody_pauses_its_batch() {
    let hub = Hub::start().await;
    hub.mint_with(json!({"name": "away", "labels": {"role": "web"}})).await;
    for flags in ["--at-once 1", "--follow", "--wait 1h"] {
        let send = run(&hub, &format!("send -l role deploy {flags}")).spawn();
        let id = id_in(&send.line_with("Sent to").await, "bat_");
        assert_eq!(run(&hub, &format!("batches pause {id}")).await.ok(), format!("{id}: paused\n"));
        send.wait().await.expect(5).fails_with("is paused (1 held)").fails_with("batches resume");
    }
    run(&hub, "send -l role deploy --follow --wait 1s").await.expect(5).fails_with("1 queued");
}

#[tokio::test]
async fn following_in_json_gives_an_object_a_line() {
    let hub = Hub::start().await;
    let _hosts = Hosts::start(&hub, 1, "printf hi").await;
    let printed = run(&hub, "send -l role deploy --follow --json").await.ok();
    let lines = Vec::from_iter(printed.lines().map(|line| line.parse::<Value>().expect(line)));
    let [output, outcome, end] = &lines[..] else { panic!("{printed}") };
    assert_eq!(
        (&output["output"]["text"], &output["agent_name"]),
        (&json!("hi"), &json!("web-01"))
    );
    assert_eq!(outcome["command"]["id"], output["command_id"]);
    assert_eq!(end["batch"]["state"], "finished");
}

#[tokio::test]
async fn a_large_batch_takes_few_connections_and_shows_each_different_output() {
    // The agents are silent while they wait for their turn.
    let hub = Hub::with(&["--heartbeat", "5m"]).await;
    let proxy = Proxy::to(hub.address()).await;
    let mut agents = Vec::new();
    for n in 0..120 {
        let minted = hub.mint_with(json!({"name": format!("n{n:03}"), "labels": {"role": "web"}}));
        agents.push(hub.connect(&minted.await).await);
    }
    let send = run(&hub, "send -l role go --follow --timeout 10m");
    let send = send.env("LANYARD_URL", proxy.url()).spawn();
    let mut ids = Vec::new();
    for agent in &mut agents {
        ids.push(agent.expect_command().await);
    }
    eventually("outputs to be followed", async || proxy.connections() > 1).await;
    for (n, (agent, id)) in agents.iter_mut().zip(&ids).enumerate() {
        let stdout = if n == 3 { "odd\n" } else { "usual\n" };
        let result = json!({"exit_code": 0, "stdout": stdout, "stderr": "", "truncated": false});
        agent.answer(id, &result).await;
    }
    let printed = send.wait().await.ok();
    assert_eq!(printed.matches(" succeeded after ").count(), 120, "{printed}");
    assert!(printed.contains("n003 | odd\n"), "{printed}");
    assert!(printed.ends_with("n020 and 99 more\n  | usual\n1 succeeded: n003\n"), "{printed}");
    assert!(proxy.connections() < 100, "{}", proxy.connections());
}
