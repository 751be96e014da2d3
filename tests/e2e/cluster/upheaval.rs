//! Three nodes behind HAProxy, under load, while one thing after another goes wrong.

use std::{
    cell::{Cell, RefCell},
    collections::BTreeMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use futures_util::future::join_all;
use lanyard_agent::{Agent, Credential, Endpoint};
use lanyard_tests::{
    Api, Hub, Minted, Postgres, Request, Value, eventually, eventually_some, json, text, within,
};

use super::front::Balancer;

const AGENTS: usize = 12;
const EVENTS_AT_ONCE: u64 = 10;
const SENDERS: u64 = 2;
const BREATH: Duration = Duration::from_millis(50);

/// What has been handed to the cluster, and what has come out of it.
#[derive(Default)]
struct Load {
    over: Cell<bool>,
    /// For each agent, how many of its events were acknowledged.
    acknowledged: [Cell<u64>; AGENTS],
    /// By agent, the numbers that a reader with one cursor has been given.
    read: RefCell<BTreeMap<String, Vec<u64>>>,
    /// The numbers of the commands that have succeeded.
    commanded: RefCell<Vec<u64>>,
    /// The same, once for each time that a handler ran.
    ran: Arc<Mutex<Vec<u64>>>,
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs PostgreSQL and HAProxy"]
async fn nothing_is_lost_or_doubled_through_a_kill_a_pause_and_restarts() {
    let mut server = Postgres::start().await;
    let builder = Hub::builder().args(["--heartbeat", "2s", "--drain", "2s"]);
    let first = builder.database(server.database().await).start().await;
    let (second, third) = tokio::join!(first.node().start(), first.node().start());
    let mut nodes = [first, second, third];
    let balancer = Balancer::before(nodes.each_ref().map(Hub::address)).await;
    let (api, load) = (nodes[0].at(&balancer.url()), Load::default());
    let mut agents = Vec::new();
    for index in 0..AGENTS {
        agents.push(load.agent(&api, &nodes[0].mint(&format!("web-{index}")).await).await);
    }

    let database = nodes[0].database();
    let upheaval = async {
        load.headway().await;
        let busy = "SELECT COUNT(DISTINCT node) FROM presence";
        assert!(database.number(busy).await > 1, "the agents are spread over the nodes");

        nodes[0].kill();
        load.headway().await;
        nodes[0].restart().await;

        nodes[1].pause();
        let given_up = async || database.number("SELECT COUNT(*) FROM nodes").await == 2;
        eventually("the killed and the paused node to be given up", given_up).await;
        load.headway().await;
        nodes[1].resume();
        load.headway().await;

        for node in &mut nodes {
            node.restart().await;
            load.headway().await;
        }

        server.restart().await;
        load.headway().await;
        server.crash().await;
        server.restart().await;
        load.headway().await;
        load.over.set(true);
    };
    let emitting = join_all(agents.iter().enumerate().map(|(index, it)| load.emit(index, it)));
    let commanding = join_all((0..SENDERS).map(|first| load.command(&api, first)));
    let (.., mut cursor) = tokio::join!(upheaval, emitting, commanding, load.follow(&api));

    while load.read_on(&api, &mut cursor, 0).await > 0 {}
    for (index, count) in load.acknowledged.iter().enumerate() {
        let expected: Vec<_> = (0..count.get()).collect();
        assert_eq!(load.read.borrow()[&format!("web-{index}")], expected, "web-{index}");
    }
    let (mut ran, mut commanded) = (load.ran.lock().unwrap().clone(), load.commanded.take());
    ran.sort_unstable();
    commanded.sort_unstable();
    assert_eq!(ran, commanded);
    assert_eq!(nodes[0].all("P/commands").await.len(), commanded.len());
    assert_eq!(nodes[1].get("/v1/audit/verify").await.ok()["ok"], true);
    eventually("every agent to be online, and none taken for a clone", async || {
        let fleet = nodes[2].get("P/fleet").await.ok();
        fleet["online"] == AGENTS && fleet["flagged"] == 0
    })
    .await;
}

impl Load {
    async fn agent(&self, api: &Api, minted: &Minted) -> Agent {
        let credential = Credential::new(&minted.token, &minted.secret).unwrap();
        let ran = self.ran.clone();
        let builder = Agent::builder(Endpoint::new(api.url()).unwrap(), credential);
        let builder = builder.on_command("count", move |number: u64| {
            ran.lock().unwrap().push(number);
            async move { Ok(number) }
        });
        builder.backoff(BREATH, Duration::from_secs(1)).connect().await.unwrap()
    }

    async fn emit(&self, index: usize, agent: &Agent) {
        while !self.over.get() {
            let first = self.acknowledged[index].get();
            for number in first..first + EVENTS_AT_ONCE {
                agent.emit("n", &number).await.unwrap();
            }
            within("acknowledgements", agent.flush()).await.unwrap();
            self.acknowledged[index].set(first + EVENTS_AT_ONCE);
            tokio::time::sleep(BREATH).await;
        }
    }

    async fn command(&self, api: &Api, first: u64) {
        for number in (first..).step_by(SENDERS as usize).take_while(|_| !self.over.get()) {
            let path = format!("P/agents/web-{}/commands?wait=2", number % AGENTS as u64);
            let body = json!({"name": "count", "args": number, "timeout_seconds": 600});
            let key = number.to_string();
            let send = || api.post(&path, body.clone()).header("Idempotency-Key", &key);
            let ended = eventually_some("a command to end", async || {
                Some(insist(send).await).filter(|command| !command["finished_at"].is_null())
            });
            let command = ended.await;
            assert_eq!(
                (&command["state"], &command["result"]),
                (&json!("succeeded"), &json!(number))
            );
            self.commanded.borrow_mut().push(number);
        }
    }

    /// Returns its cursor.
    async fn follow(&self, api: &Api) -> Option<String> {
        let mut cursor = None;
        while !self.over.get() {
            self.read_on(api, &mut cursor, 1).await;
        }
        cursor
    }

    async fn read_on(&self, api: &Api, cursor: &mut Option<String>, wait: u32) -> usize {
        let after = cursor.as_ref().map(|cursor| format!("&after={cursor}")).unwrap_or_default();
        let page = insist(|| api.get(&format!("P/events?limit=1000&wait={wait}{after}"))).await;
        *cursor = Some(text(&page["next"]));
        let (events, mut read) = (page["items"].as_array().unwrap(), self.read.borrow_mut());
        for event in events {
            read.entry(text(&event["agent_name"]))
                .or_default()
                .push(event["data"].as_u64().unwrap());
        }
        events.len()
    }

    /// Waits until every agent has had more events stored, and more commands have run.
    async fn headway(&self) {
        let events = self.acknowledged.each_ref().map(|count| count.get() + 2 * EVENTS_AT_ONCE);
        let commands = self.commanded.borrow().len() + AGENTS;
        eventually("the load to go on", async || {
            self.acknowledged.iter().zip(events).all(|(count, goal)| count.get() >= goal)
                && self.commanded.borrow().len() >= commands
        })
        .await;
    }
}

/// Repeats a request as a careful client would: after silence, a broken connection or a 5xx.
async fn insist(request: impl Fn() -> Request) -> Value {
    eventually_some("an answer", async || {
        let attempt = tokio::time::timeout(Duration::from_secs(10), request().try_send());
        let reply = attempt.await.ok()?.ok().filter(|reply| !matches!(reply.status, 502..=504))?;
        assert!(matches!(reply.status, 200 | 201), "{}", reply.text);
        Some(reply.json)
    })
    .await
}
