//! The Python SDK among threads, forks, signals and the interpreter's exit.

use std::collections::HashSet;

use lanyard_tests::{Hub, Minted, Port, Program, Proxy, Sdk, eventually, json, temp_dir, text};
use rustix::process::Signal;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use super::guides::save_examples;
use crate::sdk::{ask, assert_says, fleet, fleet_with, send};

fn python(url: &str, agent: &Minted, code: &str) -> Program {
    let start = "import asyncio, multiprocessing, os, sys, time\nfrom lanyard_sdk import *\n";
    Sdk::python("python3").args(["-c", &format!("{start}{code}")]).envs(agent.env(url))
}

async fn assert_undisturbed(hub: &Hub) {
    let connections = hub.all("P/agents/web-1/connections").await;
    assert_eq!(connections.iter().filter(|it| it["send_only"] == false).count(), 1);
    assert!(hub.agent("web-1").await["cloned_at"].is_null());
}

#[tokio::test]
#[ignore = "needs Python"]
async fn handler_that_computes_or_blocks_its_loop_stops_no_heartbeat() {
    const CODE: &str = r#"
agent = AsyncAgent.from_env()
@agent.command
def compute():
    end = time.monotonic() + 4
    while time.monotonic() < end:
        sum(range(10_000))
@agent.command
async def block():
    time.sleep(4)
asyncio.run(agent.run())
"#;
    let (hub, web) = fleet_with(&["--heartbeat", "1s"]).await;
    let _agent = python(hub.url(), &web, CODE).spawn();
    for id in [send(&hub, "compute").await, send(&hub, "block").await] {
        hub.wait_command(&id, "succeeded").await;
    }
    assert_undisturbed(&hub).await;
}

#[tokio::test]
#[ignore = "needs Python"]
async fn one_handler_answers_the_commands_that_have_none() {
    const CODE: &str = r#"
agent = Agent.from_env()
agent.command("own")(lambda: "mine")
agent.other_commands(lambda args, context: [context.name, args])
agent.run()
"#;
    let (hub, web) = fleet().await;
    let _agent = python(hub.url(), &web, CODE).spawn();
    assert_eq!(ask(&hub, json!({"name": "own"})).await["result"], "mine");
    assert_eq!(ask(&hub, json!({"name": "any", "args": 1})).await["result"], json!(["any", 1]));
}

#[tokio::test]
#[ignore = "needs Python"]
async fn run_takes_over_from_emit_and_a_signal_lets_handlers_finish() {
    const CODE: &str = r#"
agent = Agent.from_env()
agent.emit("early", 1).wait()
@agent.command
def read():
    print("reading")
    return sys.stdin.readline()
@agent.command
async def nap(context: Context):
    print("napping")
    await asyncio.sleep(600)
@agent.command
def pool():
    with multiprocessing.get_context("fork").Pool(1) as workers:
        workers.apply_async(time.sleep, [600])
print(agent.run().reason)
"#;
    let (hub, web) = fleet().await;
    let mut agent = python(hub.url(), &web, CODE).spawn();
    // A pool ends its workers with SIGTERM, whose handler they have inherited.
    assert_eq!(ask(&hub, json!({"name": "pool"})).await["state"], "succeeded");
    let nap = send(&hub, "nap").await;
    agent.line_with("napping").await;
    hub.request("POST", &format!("P/commands/{nap}/cancel")).await.ok();
    hub.wait_command(&nap, "cancelled").await;

    let id = send(&hub, "read").await;
    agent.line_with("reading").await;
    agent.signal(Signal::TERM);
    agent.write("last\n");
    assert_says(agent.wait().await.ok(), &["shut_down"]);
    assert_eq!(hub.command(&id).await["result"], "last\n");
    assert_eq!(hub.event_data().await, [1]);
}

#[tokio::test]
#[ignore = "needs Python"]
async fn script_that_only_emits_delivers_at_its_exit_and_a_bad_credential_is_an_error() {
    let ((hub, web), (_other_hub, stranger)) = (fleet().await, fleet().await);
    let url = format!("http://localhost:{}", hub.address().port());
    let output = python(&url, &web, "Agent.from_env().emit('last', 1)").await.expect(0);
    assert_eq!((output.stderr.as_str(), hub.event_data().await), ("", vec![json!(1)]));
    python(&url, &stranger, "Agent.from_env().run()").await.fails_with("does not know this token");
    hub.kill();
    python(&url, &web, "Agent.from_env().connect(0.5)").await.fails_with("Connection refused");
}

#[tokio::test]
#[ignore = "needs Python"]
async fn forked_child_leaves_its_parents_events_and_connection_alone() {
    const CODE: &str = r#"
agent = Agent.from_env()
agent.command("pid")(lambda: os.getpid())
agent.connect()
print("online")
input()
receipt = agent.emit("n", "parent")
if os.fork() == 0:
    try:
        receipt.wait()
    except Stopped:
        print("forked")
    agent.connect()
    agent.emit("n", "child").wait()
    sys.stdin.read()
else:
    agent.stopped()
"#;
    let (hub, web) = fleet_with(&["--heartbeat", "5m"]).await;
    let proxy = Proxy::to(hub.address()).await;
    let mut parent = python(&proxy.url(), &web, CODE).spawn();
    parent.line_with("online").await;
    proxy.stall();
    parent.write("\n");
    parent.line_with("forked").await;
    proxy.resume();
    hub.wait_events(2).await;
    assert_eq!(ask(&hub, json!({"name": "pid"})).await["result"], parent.id());
    assert_undisturbed(&hub).await;

    // The child lives on, and must not hold the parent's socket open.
    parent.kill();
    hub.wait_offline("web-1").await;
    let stored = HashSet::from_iter(hub.event_data().await.iter().map(text));
    assert_eq!(
        (stored, hub.events().await.len()),
        (HashSet::from(["parent", "child"].map(String::from)), 2)
    );
}

#[tokio::test]
#[ignore = "needs Python with gunicorn"]
async fn sixteen_gunicorn_workers_emit_beside_the_agent_under_its_credential() {
    const WORKERS: usize = 16;
    for preload in [&[][..], &["--preload"]] {
        let ((hub, web), dir, port) = (fleet().await, temp_dir(), Port::reserve());
        let _agent = python(hub.url(), &web, "Agent.from_env().run()").spawn();
        hub.wait_online("web-1").await;
        save_examples("python.md", dir.path());
        let gunicorn = Sdk::python("gunicorn").current_dir(&dir).env("HOME", dir.path());
        let flags = ["--workers", "16", "--bind", &port.address().to_string(), "app:app"];
        let server = gunicorn.args(preload).args(flags).envs(web.env(hub.url())).spawn();
        server.listening_on(port.address()).await;

        let mut requests = 0;
        eventually("every worker's events", async || {
            // A worker that has accepted a connection waits for its request, and takes no other.
            let mut streams = Vec::new();
            for _ in 0..WORKERS {
                streams.push(TcpStream::connect(port.address()).await.unwrap());
            }
            hub.wait_events(requests).await;
            for mut stream in streams {
                stream.write_all(b"GET / HTTP/1.0\r\n\r\n").await.unwrap();
                stream.read_to_end(&mut Vec::new()).await.unwrap();
                requests += 1;
            }
            let events = hub.event_data().await;
            HashSet::<_>::from_iter(events.iter().map(|it| it["worker"].as_u64())).len() == WORKERS
        })
        .await;
        server.terminate().await.ok();
        assert_eq!(hub.events().await.len(), requests);
        assert_undisturbed(&hub).await;
    }
}
