//! Promise 3: once a revoke or freeze has returned, nothing more comes from or goes to the agent.

use futures_util::future::join_all;
use lanyard_protocol::{CloseCode, CommandResult, Introduction, Message};
use lanyard_tests::{Frame, Hub, Proxy, RawAgent, eventually, json, random, text, within};

use super::{connected, field, in_seconds, numbers, refusal};

#[tokio::test]
async fn revoked_agent_is_told_so_and_stays_out_for_good() {
    let (mut hub, web, mut agent) = connected().await;
    hub.revoke("web-1").await;
    assert_eq!(hub.agent(&web.id).await["online"], false);
    agent.expect_bye(CloseCode::REVOKED).await;
    hub.kill();
    hub.restart().await;
    refusal(hub.url(), &web.token).await.problem(401, "revoked");
    hub.revoke(&web.id).await;
    for action in ["unfreeze", "rotate"] {
        hub.request("POST", &format!("P/agents/{}/{action}", web.id))
            .await
            .problem(409, "conflict");
    }
}

#[tokio::test]
async fn handshake_in_flight_does_not_outlive_its_credential() {
    let hub = Hub::start().await;
    for code in [CloseCode::REVOKED, CloseCode::FROZEN, CloseCode::EXPIRED] {
        for send_only in [false, true] {
            let web = hub.mint(&format!("web-{}-{send_only}", code.0)).await;
            hub.send_command(&web.id, json!({"name": "restart"})).await;
            let mut introduction = Introduction::new(random());
            introduction.send_only = send_only;
            let (mut agent, hello) = RawAgent::challenged(hub.url(), &web, introduction).await;
            match code {
                CloseCode::REVOKED => hub.revoke(&web.id).await,
                CloseCode::FROZEN => drop(hub.freeze(&web.id).await),
                _ => drop(hub.rotate(&web.id, 0).await),
            }
            agent.socket.send(hello).await;
            agent.expect_bye(code).await;
        }
    }
    assert_eq!(hub.get("P/fleet").await.ok()["online"], 0);
}

#[tokio::test]
async fn revocation_that_races_hello_still_closes_the_socket() {
    let hub = Hub::start().await;
    for round in 0..30 {
        let web = hub.mint(&format!("web-{round}")).await;
        let introduction = Introduction::new(random());
        let (mut agent, hello) = RawAgent::challenged(hub.url(), &web, introduction).await;
        let greet = async {
            tokio::time::sleep(std::time::Duration::from_micros(round * 200)).await;
            agent.socket.send(hello).await
        };
        tokio::join!(hub.revoke(&web.id), greet);
        assert_eq!(agent.socket.closed().await, Some(CloseCode::REVOKED.0));
    }
    assert_eq!(hub.get("P/fleet").await.ok()["online"], 0);
}

#[tokio::test]
async fn nothing_is_stored_after_the_call_from_an_agent_that_floods_and_never_reads() {
    let hub = Hub::start().await;
    let mut witness = hub.connect(&hub.mint("witness").await).await;
    for (method, action) in [("DELETE", ""), ("POST", "/freeze")] {
        let web = hub.mint(method).await;
        let mut agent = hub.connect(&web).await;
        let flood = tokio::spawn(async move {
            while agent.send_events("n", &numbers(0..20)).await {
                tokio::task::yield_now().await;
            }
        });
        let newest = async || {
            let page = hub.get("P/events?tail=1").query("agent", &web.id).await;
            field(&page.items(), "cursor")
        };
        eventually("the flood", async || !newest().await.is_empty()).await;

        let reply = hub.request(method, &format!("P/agents/{}{action}", web.id)).await;
        assert!(reply.status < 300, "{reply:?}");
        let last = newest().await;
        within("the socket to close", flood).await.unwrap();
        witness.emit("after", &json!(1)).await;
        assert_eq!(newest().await, last);
    }
}

#[tokio::test]
async fn agent_whose_socket_is_full_of_commands_is_still_cut_off() {
    let (hub, web, mut agent) = connected().await;
    for _ in 0..16 {
        hub.send_command("web-1", json!({"name": "load", "args": "x".repeat(900_000)})).await;
    }
    hub.revoke("web-1").await;
    eventually("the socket to close", async || !agent.send(&Message::Ping).await).await;
    assert_eq!(hub.agent(&web.id).await["online"], false);
}

#[tokio::test]
async fn command_is_not_dispatched_by_a_node_that_has_not_heard_of_the_freeze() {
    let (hub, _, mut agent) = connected().await;
    agent.ping().await;
    hub.database().execute("UPDATE agents SET frozen_at = 1").await;
    let id = hub.send_command("web-1", json!({"name": "restart"})).await;
    agent.expect_bye(CloseCode::FROZEN).await;
    assert_eq!(hub.command(&id).await["state"], "queued");
}

#[tokio::test]
async fn result_on_its_way_during_a_freeze_counts_only_after_the_unfreeze() {
    let hub = Hub::start().await;
    let (web, proxy) = (hub.mint("web-1").await, Proxy::to(hub.address()).await);
    let mut agent = RawAgent::connect(&proxy.url(), &web).await;
    let id = hub.send_command("web-1", json!({"name": "restart"})).await;
    agent.expect_command().await;
    proxy.stall();
    agent.send(&Message::Result(CommandResult::new(&id, b"\x01", None))).await;
    hub.freeze("web-1").await;
    proxy.resume();
    assert!(matches!(agent.receive().await, Frame::Bye { code: CloseCode::FROZEN, .. }));
    assert_eq!(hub.command(&id).await["state"], "sent");

    hub.unfreeze("web-1").await;
    agent = agent.reconnect(hub.url(), &web).await;
    agent.expect_command().await;
    agent.answer(&id, &json!(1)).await;
    assert_eq!(hub.command(&id).await["state"], "succeeded");
}

#[tokio::test]
async fn frozen_agents_commands_wait_through_a_restart_until_it_is_unfrozen() {
    let (mut hub, web, mut agent) = connected().await;
    assert_eq!(hub.freeze("web-1").await["status"], "frozen");
    agent.expect_bye(CloseCode::FROZEN).await;
    let id = hub.send_command("web-1", json!({"name": "restart"})).await;
    hub.restart().await;
    refusal(hub.url(), &web.token).await.problem(403, "frozen");
    assert_eq!(hub.command(&id).await["state"], "queued");
    assert_eq!(hub.unfreeze("web-1").await["status"], "active");
    assert_eq!(hub.connect(&web).await.expect_command().await, id);
}

#[tokio::test]
async fn expiry_closes_the_socket_and_can_be_lifted() {
    let (hub, web, mut agent) = connected().await;
    hub.patch("P/agents/web-1", json!({"expires_at": in_seconds(4)})).await.ok();
    agent.expect_bye(CloseCode::EXPIRED).await;
    assert_eq!(hub.agent("web-1").await["status"], "expired");
    assert_eq!(hub.get("P/agents?status=expired").await.items().len(), 1);
    refusal(hub.url(), &web.token).await.problem(401, "expired");
    hub.patch("P/agents/web-1", json!({"expires_at": null})).await.ok();
    hub.connect(&web).await;
}

#[tokio::test]
async fn bulk_actions_reach_only_what_they_select_and_a_dry_run_nothing() {
    let hub = Hub::start().await;
    let token = hub.post("P/enrollment-tokens", json!({"name": "rack"})).await.expect(201);
    let enrolled = hub.with_key(&text(&token["token"])).post("/v1/enroll", json!({"name": "e"}));
    let enrolled = lanyard_tests::Minted::from_json(&enrolled.await.expect(201));
    let labelled = hub.mint_with(json!({"name": "l", "labels": {"role": "web"}})).await;
    let mut bystander = hub.connect(&hub.mint("b").await).await;
    let (mut enrolled, mut labelled) = (hub.connect(&enrolled).await, hub.connect(&labelled).await);

    hub.post("P/bulk/revoke", json!({})).await.problem(400, "invalid_body");
    hub.post("P/bulk/revoke", json!({"selector": ""})).await.problem(400, "invalid_body");
    let dry =
        hub.post("P/bulk/revoke", json!({"selector": "role=web", "dry_run": true})).await.ok();
    assert_eq!((&dry["count"], &dry["agents"][0]["name"]), (&json!(1), &json!("l")));
    labelled.emit("alive", &json!(1)).await;

    assert_eq!(hub.post("P/bulk/freeze", json!({"selector": "role=web"})).await.ok()["count"], 1);
    labelled.expect_bye(CloseCode::FROZEN).await;
    hub.post("P/bulk/revoke", json!({"enrollment_token": token["id"]})).await.ok();
    enrolled.expect_bye(CloseCode::REVOKED).await;
    bystander.emit("alive", &json!(2)).await;
    assert_eq!(field(&hub.all("P/agents").await, "status"), ["revoked", "frozen", "active"]);
}

/// Agents `web-0` to `web-99`, of which the first has been sent its 3 commands.
async fn fleet_with_commands(hub: &Hub) -> RawAgent {
    let mint = |n| hub.mint_with(json!({"name": format!("web-{n}"), "labels": {"role": "web"}}));
    let mut first = hub.connect(&join_all((0..100).map(mint)).await[0]).await;
    for _ in 0..3 {
        hub.post("P/commands", json!({"name": "deploy", "selector": "role=web"})).await.expect(201);
        first.expect_command().await;
    }
    first
}

async fn commands_in(hub: &Hub, state: &str) -> usize {
    hub.all(&format!("P/commands?state={state}")).await.len()
}

#[tokio::test]
async fn bulk_revocation_has_ended_every_command_when_it_answers() {
    let hub = Hub::start().await;
    let _first = fleet_with_commands(&hub).await;
    assert_eq!(hub.post("P/bulk/revoke", json!({"selector": "role=web"})).await.ok()["count"], 100);
    assert_eq!(
        (commands_in(&hub, "interrupted").await, commands_in(&hub, "cancelled").await),
        (3, 297)
    );
}

#[tokio::test]
async fn bulk_revocation_bars_all_before_it_ends_a_command_and_a_restarted_hub_ends_the_rest() {
    let mut hub = Hub::start().await;
    let mut first = fleet_with_commands(&hub).await;
    // Only ending a command needs this column.
    hub.database().execute("ALTER TABLE commands RENAME result TO away").await;
    assert_eq!(hub.post("P/bulk/revoke", json!({"selector": "role=web"})).await.ok()["count"], 100);
    first.expect_bye(CloseCode::REVOKED).await;
    hub.kill();

    hub.database().execute("ALTER TABLE commands RENAME away TO result").await;
    hub.restart().await;
    eventually("the commands to end", async || commands_in(&hub, "cancelled").await == 297).await;
    assert_eq!(commands_in(&hub, "interrupted").await, 3);
    let noted = async || hub.database().number("SELECT COUNT(*) FROM abandoned_queues").await;
    eventually("nothing to be left to do", async || noted().await == 0).await;
}

#[tokio::test]
async fn revoked_agents_long_queue_has_ended_when_the_call_answers() {
    let hub = Hub::start().await;
    hub.mint("web-1").await;
    join_all((0..300).map(|_| hub.send_command("web-1", json!({"name": "deploy"})))).await;
    hub.revoke("web-1").await;
    assert_eq!(commands_in(&hub, "cancelled").await, 300);
}
