//! An agent on one node, operated through another.

use futures_util::future::join_all;
use lanyard_protocol::CloseCode;
use lanyard_tests::{Frame, Hub, Socket, json, text};

use super::pair;

/// Returns once every kind of change has crossed from `operator`'s node to `home` and back.
pub async fn operate_across(home: &Hub, operator: &Hub, name: &str) {
    let minted = operator.mint(name).await;
    let mut agent = home.connect(&minted).await;
    assert_eq!(operator.agent(name).await["online"], true);

    let mut stream = operator.get("P/events/stream").query("agent", name).stream().await;
    agent.emit("booted", &json!(1)).await;
    assert_eq!(stream.next().await.unwrap().data["data"], 1);

    let path = format!("P/agents/{name}/commands?wait=300");
    let (reply, ()) = tokio::join!(operator.post(&path, json!({"name": "uptime"})), async {
        let id = agent.expect_command().await;
        agent.answer(&id, &json!(42)).await;
    });
    assert_eq!(reply.expect(201)["result"], 42);

    operator.freeze(name).await;
    agent.expect_bye(CloseCode::FROZEN).await;
    operator.unfreeze(name).await;
    let mut agent = home.connect(&minted).await;

    let rotated = operator.rotate(name, 0).await;
    agent.expect_bye(CloseCode::EXPIRED).await;
    let mut agent = home.connect(&rotated).await;

    operator.revoke(name).await;
    agent.expect_bye(CloseCode::REVOKED).await;
    Socket::open(home.url(), &rotated.token).await.unwrap_err().problem(401, "revoked");
    operator.wait_offline(&minted.id).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_agent_is_seen_commanded_frozen_rotated_and_revoked_through_another_node() {
    let (a, b) = pair().await;
    operate_across(&a, &b, "web-1").await;
    operate_across(&b, &a, "web-2").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_cancellation_and_a_live_rotation_reach_another_nodes_agent() {
    let (a, b) = pair().await;
    let mut agent = a.connect(&a.mint("web").await).await;
    let id = b.send_command("web", json!({"name": "sleep"})).await;
    assert_eq!(agent.expect_command().await, id);
    b.request("POST", &format!("P/commands/{id}/cancel")).await.ok();
    assert_eq!(agent.receive().await, Frame::Cancel(id));

    b.post("P/agents/web/rotate", json!({"live": true})).await.expect(202);
    assert!(matches!(agent.receive().await, Frame::Rotate(_)));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_newest_connection_wins_and_takes_over_commands_and_stream() {
    let (a, b) = pair().await;
    let web = a.mint("web").await;
    let mut old = a.connect(&web).await;
    old.emit("n", &json!(1)).await;
    let id = a.send_command("web", json!({"name": "deploy"})).await;
    assert_eq!(old.expect_command().await, id);

    let mut new = old.reconnect(b.url(), &web).await;
    old.expect_bye(CloseCode::REPLACED).await;
    assert_eq!(new.expect_command().await, id, "the same process is sent it again");
    new.answer(&id, &json!("done")).await;
    new.next = 1;
    new.emit_all("n", &[json!(1), json!(2)]).await;

    // The old connection's clean-up is stored by the time its node has stopped.
    assert_eq!(a.event_data().await, [1, 2]);
    a.stop().await;
    assert_eq!(b.agent("web").await["online"], true);
    assert_eq!(b.command(&id).await["attempts"], 1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_command_is_interrupted_when_another_process_turns_up_on_another_node() {
    let (a, b) = pair().await;
    let web = a.mint("web").await;
    let mut old = a.connect(&web).await;
    let id = b.send_command("web", json!({"name": "deploy"})).await;
    old.expect_command().await;
    a.kill();

    let mut new = b.connect(&web).await;
    b.wait_command(&id, "interrupted").await;
    new.ping().await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_cursor_skips_nothing_while_nodes_commit_side_by_side() {
    const EACH: usize = 60;
    let (a, b) = pair().await;
    let writers = join_all([&a, &b, &a, &b].into_iter().enumerate().map(async |(index, node)| {
        let mut agent = node.connect(&node.mint(&format!("web-{index}")).await).await;
        for number in 0..EACH {
            agent.emit("n", &json!(index * EACH + number)).await;
        }
    }));
    let reader = async {
        let (mut seen, mut after) = (Vec::new(), None::<String>);
        for node in [&a, &b].into_iter().cycle() {
            let mut request = node.get("P/events?wait=60");
            if let Some(after) = &after {
                request = request.query("after", after);
            }
            let page = request.await;
            assert!(!page.items().is_empty(), "only {} events came", seen.len());
            seen.extend(page.items().iter().map(|event| event["data"].as_u64().unwrap()));
            after = Some(text(&page.json["next"]));
            if seen.len() >= 4 * EACH {
                break;
            }
        }
        seen
    };
    let (_, mut seen) = tokio::join!(writers, reader);
    seen.sort_unstable();
    assert_eq!(seen, (0..4 * EACH as u64).collect::<Vec<_>>());
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn one_idempotency_key_makes_one_command_whichever_nodes_are_asked() {
    let (a, b) = pair().await;
    a.mint("web").await;
    let replies = join_all([&a, &b, &a, &b].map(|node| {
        let request = node.post("P/agents/web/commands", json!({"name": "deploy"}));
        request.header("Idempotency-Key", "release-7").into_future()
    }));
    let replies = replies.await;
    let commands = b.all("P/commands").await;
    assert_eq!(commands.len(), 1);
    replies.iter().for_each(|reply| assert_eq!(reply.expect(201)["id"], commands[0]["id"]));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn commands_that_share_a_transaction_keep_their_own_agents_and_results() {
    let (a, b) = pair().await;
    let mut agents = Vec::new();
    for index in 0..6 {
        let minted = b.mint(&format!("web-{index}")).await;
        agents.push((a.connect(&minted).await, minted, Vec::new()));
    }
    // The node finds them all at once when it goes on.
    a.pause();
    for (_, minted, ids) in agents.iter_mut().skip(1) {
        for name in ["first", "second"] {
            ids.push(b.send_command(&minted.id, json!({"name": name})).await);
        }
    }
    a.resume();

    join_all(agents.iter_mut().map(async |(agent, minted, ids)| {
        for id in &*ids {
            assert_eq!(agent.expect_command().await, *id);
        }
        *agent = agent.reconnect(b.url(), minted).await;
        for id in &*ids {
            assert_eq!(agent.expect_command().await, *id, "it is recorded for this instance");
        }
        for id in &*ids {
            agent.answer(id, &json!(id)).await;
        }
    }))
    .await;
    let commands = a.all("P/commands").await;
    assert_eq!(commands.len(), 10);
    for command in commands {
        assert_eq!((&command["result"], &command["attempts"]), (&command["id"], &json!(1)));
    }
}
