//! The client for backends. The Rust SDK has none, and plays the agents here.

use lanyard_tests::{Hub, Minted, PATIENCE, Proxy, Sdk, Value, eventually, json, text};

use super::{
    driver::{Driver, Setup},
    native_preview,
};
use crate::{
    hub::numbers,
    sdk::{assert_says, fleet, front::Nginx, send},
};

scenarios! { without rust:
    minted_agent_works_until_it_is_revoked,
    refusal_has_the_hubs_code_and_an_outage_ends_a_call,
    mint_whose_answer_was_lost_is_not_repeated,
    send_whose_answer_was_lost_runs_once,
    wait_and_output_go_on_through_a_restart_of_the_hub,
    arguments_and_results_go_through_whole,
    rollout_is_followed_to_its_end,
    events_go_on_from_a_cursor_through_restarts_of_the_hub,
    path_prefix_private_authority_and_dropped_authorization_are_no_obstacle,
}

fn setup(sdk: Sdk, url: &str, hub: &Hub) -> Setup {
    let setup = Setup::bare(sdk).env("LANYARD_URL", url).env("LANYARD_API_KEY", hub.key());
    setup.option("client", true).option("retry_for_ms", PATIENCE.as_millis() as u64)
}

fn agent(hub: &Hub, minted: &Minted) -> Driver {
    Setup::new(Sdk::Rust, hub.url(), minted).start()
}

fn call(name: &str, args: impl Into<Value>) -> Value {
    json!({"agent": "web-1", "name": name, "args": args.into()})
}

async fn minted_agent_works_until_it_is_revoked(sdk: Sdk) {
    let hub = Hub::start().await;
    let client = setup(sdk, hub.url(), &hub).start();
    let order = json!({"name": "web-1", "options": {"labels": {"role": "web"}}});
    let mut minted = client.ask("mint", order).await.unwrap();
    minted["name"] = "web-1".into();
    let agent = agent(&hub, &Minted::from_json(&minted));
    assert_eq!(
        client.ask("call", call("add", json!({"a": 1, "b": 2}))).await.unwrap()["result"],
        3
    );
    assert_eq!(hub.agent("web-1").await["labels"], json!({"role": "web"}));

    let queued = send(&hub, "hold").await;
    client.ask("cancel", json!({"id": queued})).await.unwrap();
    hub.wait_command(&queued, "cancelled").await;
    // The second stands for a retry.
    for _ in 0..2 {
        client.ask("revoke", json!({"agent": minted["id"]})).await.unwrap();
    }
    assert_eq!(agent.state("stopped").await["reason"], "revoked");
}

async fn refusal_has_the_hubs_code_and_an_outage_ends_a_call(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let mistaken = setup(sdk, hub.url(), &hub).env("LANYARD_API_KEY", &web.token);
    assert_says(mistaken.refusal().await, &["LANYARD_API_KEY", "an agent token"]);
    let client = setup(sdk, hub.url(), &hub).option("retry_for_ms", 300).start();
    assert_eq!(client.ask("mint", json!({"name": "web-1"})).await.unwrap_err(), "conflict");
    assert_eq!(client.ask("revoke", json!({"agent": "a/../b?"})).await.unwrap_err(), "not_found");
    hub.kill();
    assert_eq!(client.ask("call", call("native", ())).await.unwrap_err(), "unreachable");
}

async fn mint_whose_answer_was_lost_is_not_repeated(sdk: Sdk) {
    let hub = Hub::start().await;
    let proxy = Proxy::to(hub.address()).await;
    let client = setup(sdk, &proxy.url(), &hub).start();
    proxy.stall_replies();
    let minting = client.order("mint", json!({"name": "web-1"}));
    eventually("the agent", async || hub.all("P/agents").await.len() == 1).await;
    proxy.cut();
    assert_eq!(client.answer(minting).await.unwrap_err(), "unreachable");
    assert_says(&client.reports()[0]["message"], &["may have taken effect"]);
}

async fn send_whose_answer_was_lost_runs_once(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let (proxy, _agent) = (Proxy::to(hub.address()).await, agent(&hub, &web));
    let client = setup(sdk, &proxy.url(), &hub).start();
    proxy.stall_replies();
    let calling = client.order("call", call("announce", ()));
    hub.wait_events(1).await;
    proxy.cut();
    proxy.resume();
    assert_eq!(client.answer(calling).await.unwrap()["state"], "succeeded");

    let mut own = call("announce", ());
    own["options"] = json!({"idempotency_key": "job-7", "timeout_seconds": 5});
    assert_eq!(client.ask("call", own.clone()).await, client.ask("call", own).await);
    assert_eq!(hub.all("P/commands").await.len(), 2);
}

async fn wait_and_output_go_on_through_a_restart_of_the_hub(sdk: Sdk) {
    let (mut hub, web) = fleet().await;
    let (proxy, agent) = (Proxy::to(hub.address()).await, agent(&hub, &web));
    // No call is tried again, so only what waits gets through the outage.
    let client = setup(sdk, &proxy.url(), &hub).option("retry_for_ms", 0).start();
    let calling = client.order("call", call("hold", ()));
    let id = text(&agent.report("the handler", |it| it["began"].is_string()).await["began"]);
    let (held, following) = (agent.held(&id).await, client.order("output", json!({"id": id})));
    held.write("before").await;
    client.items(following, 1).await;

    hub.kill();
    let dials = proxy.connections();
    eventually("both to retry", async || proxy.connections() > dials + 2).await;
    held.write_all([("stderr", &b"after"[..])]).await;
    held.release().await;
    hub.restart().await;
    assert_eq!(client.answer(calling).await.unwrap()["result"], "released");
    client.answer(following).await.unwrap();
    let pieces = [json!(["stdout", "before"]), json!(["stderr", "after"])];
    assert_eq!(client.items(following, 2).await, pieces);
}

async fn arguments_and_results_go_through_whole(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let (_agent, client) = (agent(&hub, &web), setup(sdk, hub.url(), &hub).start());
    assert_eq!(client.ask("call", call("native", ())).await.unwrap()["result"], "native");

    // JSON has no times or bytes, so those are sent as text.
    client.order("call", call("unknown", "native"));
    eventually("the command", async || hub.all("P/commands").await.len() == 2).await;
    let sent = hub.all("P/commands").await[0]["args"]["value"].take();
    let (sent, expected) = (sent.as_array().unwrap(), native_preview());
    let time = |value: &Value| text(value).parse::<jiff::Timestamp>().unwrap();
    assert_eq!(
        (time(&sent[0]), &sent[1..]),
        (time(&expected[0]), &expected.as_array().unwrap()[1..])
    );
}

async fn rollout_is_followed_to_its_end(sdk: Sdk) {
    let hub = Hub::start().await;
    let mut agents = Vec::new();
    for name in ["web-1", "web-2"] {
        let minted = hub.mint_with(json!({"name": name, "labels": {"role": "web"}})).await;
        agents.push(Setup::new(Sdk::Rust, hub.url(), &minted).connect().await);
    }
    let client = setup(sdk, hub.url(), &hub).start();
    let options = json!({"selector": "role=web", "rollout": {"at_once": 1}});
    let following = client.order("batch", json!({"name": "hold", "options": options}));
    for (done, agent) in agents.iter().enumerate() {
        let state = json!(["running", done]);
        eventually("the step", async || client.items(following, 1).await.contains(&state)).await;
        let began = agent.report("the handler", |it| it["began"].is_string()).await;
        agent.held(&text(&began["began"])).await.release().await;
    }
    let outcomes = client.answer(following).await.unwrap();
    assert_eq!(client.items(following, 1).await.pop().unwrap(), json!(["finished", 2]));
    let results = outcomes.as_array().unwrap().iter().map(|it| &it["result"]);
    assert_eq!(Vec::from_iter(results), ["released"; 2]);
}

async fn events_go_on_from_a_cursor_through_restarts_of_the_hub(sdk: Sdk) {
    let (mut hub, web) = fleet().await;
    let (agent, client) = (agent(&hub, &web), setup(sdk, hub.url(), &hub).start());
    agent.emit("tick", numbers(0..1500)).await;
    let after = hub.wait_events(1500).await[9]["cursor"].take();
    let following = client.order("events", json!({"options": {"after": after}}));
    let newest = client.order("events", json!({"options": {"tail": 1, "name": "ti*"}}));
    client.items(newest, 1).await;
    for (range, gently) in [(1500..1600, false), (1600..1700, true)] {
        agent.emit("tick", numbers(range)).await;
        if !gently {
            hub.kill();
        }
        hub.restart().await;
    }
    agent.ask("emit_native", json!({})).await.unwrap();
    let data = |items: Vec<Value>| Vec::from_iter(items.into_iter().map(|mut it| it[1].take()));
    let expected = [numbers(10..1700), vec![json!("native")]].concat();
    assert_eq!(data(client.items(following, expected.len()).await), expected);
    assert_eq!(data(client.items(newest, 201).await), numbers(1499..1700));
}

async fn path_prefix_private_authority_and_dropped_authorization_are_no_obstacle(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let (nginx, _agent) = (Nginx::before(hub.address()).await, agent(&hub, &web));
    let through = |prefix| {
        setup(sdk, &nginx.url(prefix), &hub).env("LANYARD_CA_FILE", &nginx.certificates.authority)
    };
    let large = json!("x".repeat(200_000));
    let echoed =
        through("/stripped").start().ask("call", call("echo", json!({"value": large}))).await;
    assert!(echoed.unwrap()["result"] == large);

    let lost = through("/page").start();
    assert_eq!(lost.ask("call", call("native", ())).await.unwrap_err(), "unreachable");
    assert_says(&lost.reports()[0]["message"], &["login page"]);
}
