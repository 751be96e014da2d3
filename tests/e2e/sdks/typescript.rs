//! The TypeScript SDK on its host's event loop.

use lanyard_tests::{Minted, Program, Proxy, Sdk, json, repository};

use crate::{
    hub::numbers,
    sdk::{ask, fleet, fleet_with},
};

fn node(url: &str, agent: &Minted, code: &str) -> Program {
    let code = format!("import {{ Agent }} from 'lanyard-sdk';\n{code}");
    let node = Sdk::javascript("node").current_dir(repository().join("sdks/typescript"));
    node.args(["--input-type=module", "--eval", &code]).envs(agent.env(url))
}

#[tokio::test]
#[ignore = "needs Node"]
async fn handler_that_blocks_the_loop_past_the_heartbeats_still_has_its_result() {
    const CODE: &str = r#"
const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3500);
await Agent.fromEnv().command("block", block).connect();
"#;
    let (hub, web) = fleet_with(&["--heartbeat", "1s"]).await;
    let _agent = node(hub.url(), &web, CODE).spawn();
    let command = ask(&hub, json!({"name": "block"})).await;
    assert_eq!((&command["result"], &command["attempts"]), (&json!("timed-out"), &json!(1)));
}

#[tokio::test]
#[ignore = "needs Node"]
async fn one_handler_answers_the_commands_that_have_none() {
    const CODE: &str = r#"
const agent = Agent.fromEnv().command("own", () => "mine");
await agent.otherCommands((args, context) => [context.name, args]).connect();
"#;
    let (hub, web) = fleet().await;
    let _agent = node(hub.url(), &web, CODE).spawn();
    assert_eq!(ask(&hub, json!({"name": "own"})).await["result"], "mine");
    assert_eq!(ask(&hub, json!({"name": "any", "args": 1})).await["result"], json!(["any", 1]));
}

#[tokio::test]
#[ignore = "needs Node"]
async fn emits_that_wait_keep_their_order_and_one_that_is_aborted_is_not_sent() {
    const CODE: &str = r#"
const [agent, controller] = [Agent.fromEnv({ bufferBytes: 1000 }).start(), new AbortController()];
for (let n = 0; n < 50; n++) void agent.emit("n", n);
const aborted = agent.emit("n", "aborted", controller).catch((error) => error.name);
for (let n = 50; n < 100; n++) void agent.emit("n", n);
controller.abort();
await agent.flush();
console.log(await aborted, agent.stats.acknowledged);
await agent.shutdown();
"#;
    let (hub, web) = fleet().await;
    assert_eq!(node(hub.url(), &web, CODE).env("NO_COLOR", "1").await.ok(), "AbortError 100\n");
    assert_eq!(hub.event_data().await, numbers(0..100));
}

#[tokio::test]
#[ignore = "needs Node"]
async fn connect_that_fails_says_why_and_leaves_nothing_to_keep_the_process_alive() {
    const CODE: &str = r#"
await Agent.fromEnv().connect({ timeoutMs: 500 }).catch((error) => console.log(error.stage));
"#;
    let (hub, web) = fleet().await;
    let proxy = Proxy::to(hub.address()).await;
    proxy.stall();
    assert_eq!(node(&proxy.url(), &web, CODE).await.ok(), "connection\n");
    hub.kill();
    assert_eq!(node(hub.url(), &web, CODE).await.ok(), "tcp\n");
}
