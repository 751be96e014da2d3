//! Replacing an agent's credential, by hand and over its connection.

use lanyard_protocol::{CloseCode, Message, RotateDeclined, rotated_credential};
use lanyard_tests::{Frame, Hub, Minted, RawAgent, Value, eventually, json};

use super::{connected, refusal};

/// The state of `agent`'s credential, and whether it is in use.
async fn listed(hub: &Hub, agent: &Minted) -> Value {
    let all = hub.get("P/agents/web-1/credentials").await.items();
    let found = all.iter().find(|item| item["id"] == agent.token[..20]).expect("it is listed");
    json!([found["state"], found["in_use"]])
}

async fn offered(agent: &mut RawAgent, current: &Minted) -> Minted {
    let Frame::Rotate(salt) = agent.receive().await else { panic!("expected an offer") };
    let (token, secret) = rotated_credential(&current.secret.parse().unwrap(), &salt);
    Minted { token: token.expose().into(), secret: secret.expose().into(), ..current.clone() }
}

/// Takes `web-1` through a live rotation, and returns its new credential.
pub(crate) async fn rotate_live(hub: &Hub, current: &Minted) -> Minted {
    let mut agent = hub.connect(current).await;
    hub.post("P/agents/web-1/rotate", json!({"live": true})).await.expect(202);
    let next = offered(&mut agent, current).await;
    agent.reconnect(hub.url(), &next).await;
    next
}

#[tokio::test]
async fn recovery_does_not_disturb_an_agent_that_needs_none() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    hub.post("P/agents/web-1/recover", json!({"rotations": 0})).await.problem(400, "invalid_body");
    for _ in 0..2 {
        hub.post("P/agents/web-1/recover", json!({"rotations": 3})).await.ok();
    }
    hub.connect(&web).await.emit("n", &json!(1)).await;
    let next = rotate_live(&hub, &web).await;
    let credentials = hub.get("P/agents/web-1/credentials").await.items();
    let working = Vec::from_iter(credentials.iter().filter(|it| it["state"] != "retired"));
    assert!(matches!(working[..], [only] if only["id"] == next.token[..20]), "{credentials:?}");
}

#[tokio::test]
async fn both_credentials_work_during_the_grace() {
    let (mut hub, old, mut agent) = connected().await;
    let new = Minted::from_json(&hub.request("POST", "P/agents/web-1/rotate").await.ok());
    agent.emit("old", &json!(1)).await;
    assert_eq!(listed(&hub, &old).await, json!(["retiring", true]));
    assert_eq!(listed(&hub, &new).await, json!(["current", false]));

    hub.restart().await;
    agent = agent.reconnect(hub.url(), &old).await;
    agent = agent.reconnect(hub.url(), &new).await;
    agent.next = 1;
    agent.emit("old", &json!(1)).await;
    assert_eq!(hub.events().await.len(), 1);
    assert_eq!(listed(&hub, &new).await, json!(["current", true]));
}

#[tokio::test]
async fn socket_on_the_old_credential_closes_when_the_grace_ends() {
    for grace in [0, 2] {
        let (hub, old, mut agent) = connected().await;
        let new = hub.rotate("web-1", grace).await;
        agent.expect_bye(CloseCode::EXPIRED).await;
        refusal(hub.url(), &old.token).await.problem(401, "expired");
        assert_eq!(listed(&hub, &old).await[0], "retired");
        hub.connect(&new).await.emit("new", &json!(1)).await;
    }
}

#[tokio::test]
async fn freeze_rotate_unfreeze_shuts_out_every_earlier_credential() {
    let (hub, first, mut agent) = connected().await;
    let second = hub.rotate("web-1", 86_400).await;
    agent = agent.reconnect(hub.url(), &second).await;
    hub.post("P/agents/web-1/rotate", json!({"live": true})).await.expect(202);
    let third = offered(&mut agent, &second).await;

    hub.freeze("web-1").await;
    let new = hub.rotate("web-1", 0).await;
    refusal(hub.url(), &new.token).await.problem(403, "frozen");
    hub.unfreeze("web-1").await;
    for leaked in [first, second, third] {
        assert_eq!(refusal(hub.url(), &leaked.token).await.status, 401);
    }
    hub.connect(&new).await;
}

#[tokio::test]
async fn old_credential_retires_only_once_the_offered_one_has_said_hello() {
    let (mut hub, old, mut agent) = connected().await;
    hub.post("P/agents/web-1/rotate", json!({"live": true})).await.expect(202);
    let new = offered(&mut agent, &old).await;
    assert_eq!(hub.agent("web-1").await["rotation"]["state"], "offered");
    assert_eq!(listed(&hub, &new).await[0], "offered");

    hub.kill();
    hub.restart().await;
    lanyard_tests::Socket::open(hub.url(), &new.token).await.unwrap().frame().await;
    agent = agent.reconnect(hub.url(), &old).await;
    assert_eq!(offered(&mut agent, &old).await.token, new.token);

    agent.reconnect(hub.url(), &new).await.emit("new", &json!(1)).await;
    assert_eq!(hub.agent("web-1").await["rotation"], Value::Null);
    assert_eq!(listed(&hub, &new).await[0], "current");
    refusal(hub.url(), &old.token).await.problem(401, "expired");
}

#[tokio::test]
async fn offline_agent_gets_the_offer_on_its_return_and_may_decline() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    hub.post("P/agents/web-1/rotate", json!({"live": true})).await.expect(202);
    let mut agent = hub.connect(&web).await;
    offered(&mut agent, &web).await;
    agent.send(&Message::RotateDeclined(RotateDeclined::new("read-only disk"))).await;
    let declined = json!({"state": "declined", "reason": "read-only disk"});
    eventually("the refusal", async || hub.agent("web-1").await["rotation"] == declined).await;
    agent.emit("still.here", &json!(1)).await;
}

#[tokio::test]
async fn policy_rotates_on_a_schedule() {
    let (hub, first, mut agent) = connected().await;
    hub.patch("P", json!({"policy": {"rotate_every_seconds": 2}})).await.ok();
    let second = offered(&mut agent, &first).await;
    agent = agent.reconnect(hub.url(), &second).await;
    let third = offered(&mut agent, &second).await;
    agent.reconnect(hub.url(), &third).await;
}

#[tokio::test]
async fn retiring_credential_cannot_rotate_its_way_out_of_retirement() {
    let (hub, _, mut agent) = connected().await;
    hub.rotate("web-1", 3).await;
    hub.post("P/agents/web-1/rotate", json!({"live": true})).await.expect(202);
    agent.expect_bye(CloseCode::EXPIRED).await;
}
