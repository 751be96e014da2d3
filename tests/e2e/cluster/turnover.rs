//! Agents that come and go, on several nodes.

use lanyard_tests::{Frame, RawAgent, eventually, json, send_only};

use super::pair;
use crate::hub::enrollment::{enroll, enrolled, token};

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn agent_that_is_live_on_one_node_is_neither_retired_nor_replaced_by_another() {
    let (first, second) = pair().await;
    let pods = json!({"name": "pods", "ephemeral_seconds": 2, "replace_offline": true});
    let (machine, _) = token(&first, pods).await;
    let _online = second.connect(&enrolled(&machine, "online").await).await;
    let _sending =
        RawAgent::connect_as(second.url(), &enrolled(&machine, "sending").await, send_only()).await;
    enrolled(&machine, "gone").await;

    eventually("one to be forgotten", async || first.all("P/agents").await.len() == 2).await;
    assert_eq!(first.get("P/audit?action=agent.revoked").await.items().len(), 1);
    for name in ["online", "sending"] {
        enroll(&machine, name).await.problem(409, "conflict");
        assert_eq!(first.all(&format!("P/agents/{name}/connections")).await.len(), 1);
    }
}

/// The new agent's credential gets the key that the forgotten one's had.
#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn forgotten_agents_open_socket_does_not_pass_for_the_next_agent() {
    let (first, second) = pair().await;
    let mut agent = second.connect(&first.mint("old").await).await;
    second.pause();
    first.revoke("old").await;
    first.request("POST", "P/agents/old/forget").await.expect(204);
    first.mint("new").await;
    agent.send_events("late", &[json!(1)]).await;
    second.resume();

    assert!(matches!(agent.receive().await, Frame::Bye { .. }));
    assert!(first.events().await.is_empty());
}
