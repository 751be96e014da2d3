//! The busy callers at work, and the check that their work was done.

use std::{
    future::ready,
    net::Ipv4Addr,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use lanyard_agent::{Agent, Builder};
use lanyard_tests::{Minted, Value, eventually, json, text};
use reqwest::{Method, StatusCode};
use tokio::{net::TcpListener, task::JoinSet};

use super::{
    flood::{self, Flooder},
    kind::{DOOMED, Kind, PASSWORD, backlog},
};
use crate::{
    api::Api,
    batch,
    callers::{Call, Callers, Http},
    hub::{Hub, echoing},
    lab::Lab,
    rows::{HALL, RACK},
    scenarios::{readers::EVENTS_A_SECOND, rollout::WINDOW, senders::sender},
    store::Store,
    traffic::Traffic,
};

const WEBHOOKS: usize = 10;
/// One bulk revoke in this many takes a hall, and the others a rack.
const HALL_EVERY: usize = 100;
/// The range that is set aside for benchmarks. It appears only in a header.
const ADDRESSES: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 1);
/// Callers who each send to the whole fleet. With one, a send that held the database for long would
/// delay too few revokes to show in a percentile.
const BATCH_SENDERS: usize = 4;
/// Few enough that each soon passes what the hub keeps of a command, and then has rows deleted too.
const FLOODERS: usize = 100;
const OLDEST_EVENT: &str = "SELECT MIN(key) FROM events";

pub struct Load {
    kind: Kind,
    /// With another key than the revoker's.
    api: Api,
    minted: Vec<Minted>,
    doomed: usize,
    window: usize,
    agents: Vec<Agent>,
    /// How many commands those have run, where they count that.
    handled: Arc<AtomicUsize>,
    flooders: Vec<Flooder>,
    callers: Callers,
    traffic: Option<Traffic>,
    /// Successful calls so far. Behind pruning they are acknowledged events, and behind batches
    /// commands that were run.
    done: usize,
    oldest_at_start: usize,
    _receiver: JoinSet<()>,
}

impl Load {
    /// There is a caller for each of `minted`, or a command in each batch.
    pub async fn prepare(kind: Kind, lab: &Lab, hub: &Hub, minted: &[Minted]) -> Self {
        let api = hub.api.with_new_key().await;
        let (mut agents, mut receiver) = (Vec::new(), JoinSet::new());
        let (handled, mut flooders) = (Arc::<AtomicUsize>::default(), Vec::new());
        match kind {
            Kind::Broadcasts | Kind::Rollouts => {
                agents = hub.connect(minted, |it| counting(it, handled.clone())).await
            }
            Kind::Output => {
                for agent in &minted[..lab.scaled(FLOODERS)] {
                    flooders.push(Flooder::ready(hub, agent).await);
                }
            }
            Kind::Sends | Kind::Pruning => agents = hub.connect(minted, echoing).await,
            Kind::LongPolls => agents = hub.connect(&minted[..1], echoing).await,
            Kind::BulkRevokes => receiver = add_webhooks(&api).await,
            _ => {}
        }
        Self {
            kind,
            api,
            minted: minted.into(),
            doomed: lab.scaled(DOOMED),
            window: lab.scaled(WINDOW),
            agents,
            handled,
            flooders,
            callers: Callers::default(),
            traffic: None,
            done: 0,
            oldest_at_start: 0,
            _receiver: receiver,
        }
    }

    pub async fn start(&mut self, store: &Store) {
        let (api, all) = (&self.api, 0..self.minted.len());
        self.callers = match self.kind {
            Kind::Sends => Callers::start(self.minted.iter().map(|agent| sender(api, agent))),
            Kind::Mints => Callers::start(all.map(|_| minter(api.clone(), "agents"))),
            Kind::Enrolments => {
                let token = api.post("enrollment-tokens", &json!({"name": "busy"})).await;
                let api = api.with_key(&text(&token["token"]));
                Callers::start(all.map(|_| minter(api.clone(), "/v1/enroll")))
            }
            Kind::Logins => Callers::start(all.map(|index| user(api.clone(), index))),
            Kind::LongPolls => {
                self.traffic = Some(Traffic::paced(&self.agents[0], EVENTS_A_SECOND));
                Callers::start(all.map(|_| poller(api.clone())))
            }
            Kind::Searches => Callers::start(all.map(|_| searcher(api.clone()))),
            Kind::Pruning => {
                self.oldest_at_start = store.number(OLDEST_EVENT).await;
                self.traffic = Some(Traffic::to_hub(&self.agents, 1));
                Callers::default()
            }
            Kind::BulkRevokes => {
                let turns = Arc::<AtomicUsize>::default();
                Callers::start(all.map(|_| bulk_revoker(api.clone(), turns.clone(), self.doomed)))
            }
            Kind::Broadcasts | Kind::Rollouts => {
                let window = (self.kind == Kind::Rollouts).then_some(self.window);
                Callers::start((0..BATCH_SENDERS).map(|_| batch::sender(api.clone(), window)))
            }
            Kind::Output => Callers::start(self.flooders.drain(..)),
        };
    }

    /// The successes and the refusals since it was last asked.
    pub fn take(&mut self) -> (usize, usize) {
        let tally = self.callers.take();
        let done = match (self.kind, &self.traffic) {
            (Kind::Pruning, Some(traffic)) => traffic.acknowledged() as usize - self.done,
            (Kind::Broadcasts | Kind::Rollouts, _) => self.handled.swap(0, Relaxed),
            _ => tally.times.len(),
        };
        self.done += done;
        (done, tally.refusals)
    }

    /// Each answer has been checked as it came. This expects the tables to agree.
    pub async fn finish(self, store: &Store) {
        drop((self.callers, self.traffic));
        let (query, at_least) = match self.kind {
            Kind::LongPolls | Kind::Searches => return,
            Kind::Sends | Kind::Broadcasts | Kind::Rollouts => (batch::ECHOED, self.done.max(1)),
            Kind::Output => return flood::expect_stored(&self.api).await,
            Kind::Mints | Kind::Enrolments => {
                ("SELECT COUNT(*) FROM agents WHERE name LIKE 'new-%'", self.done)
            }
            Kind::Logins => ("SELECT COUNT(*) FROM sessions", self.done),
            Kind::Pruning => {
                let oldest = store.number(OLDEST_EVENT).await;
                assert!(oldest > self.oldest_at_start, "nothing was pruned");
                assert!(oldest < backlog(store), "the backlog was pruned before the last revoke");
                ("SELECT last_event FROM event_log", backlog(store) + self.done)
            }
            Kind::BulkRevokes => ("SELECT COUNT(*) FROM commands WHERE state = 'cancelled'", 1),
        };
        eventually(query, async || store.number(query).await >= at_least).await;
    }
}

/// Gives an agent the command `echo`, and counts its runs.
fn counting(builder: Builder, runs: Arc<AtomicUsize>) -> Builder {
    builder.on_command("echo", move |text: String| {
        runs.fetch_add(1, Relaxed);
        ready(Ok(text))
    })
}

/// Subscribes webhooks to a receiver that takes everything, until the returned task is dropped.
async fn add_webhooks(api: &Api) -> JoinSet<()> {
    let listener = TcpListener::bind("127.0.0.1:0").await.expect("a free port");
    let url = format!("http://{}/", listener.local_addr().expect("an address"));
    let receiver = axum::Router::new().fallback(async |_: String| StatusCode::NO_CONTENT);
    for _ in 0..WEBHOOKS {
        api.post("webhooks", &json!({"url": url})).await;
    }
    JoinSet::from_iter([async { axum::serve(listener, receiver).await.expect("it serves") }])
}

fn minter(api: Api, path: &'static str) -> impl Call {
    let request = move |_: &Value| {
        api.request(Method::POST, path).json(&json!({"name": format!("new-{}", fastrand::u64(..))}))
    };
    Http::new(request, |agent| agent["token"].is_string())
}

fn user(api: Api, index: usize) -> impl Call {
    let address = Ipv4Addr::from_bits(ADDRESSES.to_bits() + index as u32).to_string();
    let login = json!({"email": format!("user-{index}@example.com"), "password": PASSWORD});
    let request = move |_: &Value| {
        api.anonymous(Method::POST, "/v1/login").header("x-forwarded-for", &address).json(&login)
    };
    Http::new(request, |session| session["token"].is_string())
}

fn poller(api: Api) -> impl Call {
    let request = move |page: &Value| {
        let from = page["next"].as_str().map_or("tail=0".into(), |next| format!("after={next}"));
        api.request(Method::GET, &format!("events?wait=50&{from}"))
    };
    Http::new(request, |page| page["items"][0].is_object())
}

fn searcher(api: Api) -> impl Call {
    let request = move |_: &Value| api.request(Method::GET, "agents?search=absent");
    Http::new(request, |page| page["items"] == json!([]))
}

/// Racks are taken from one end of the fleet and halls from the other. Once all agents are revoked
/// the calls go on, and match nothing.
fn bulk_revoker(api: Api, turns: Arc<AtomicUsize>, doomed: usize) -> impl Call {
    let (racks, halls) = (doomed.div_ceil(RACK), doomed.div_ceil(HALL));
    let request = move |_: &Value| {
        let turn = turns.fetch_add(1, Relaxed);
        let selector = match turn % HALL_EVERY {
            0 => format!("hall={}", halls - 1 - turn / HALL_EVERY % halls),
            _ => format!("rack={}", turn % racks),
        };
        api.request(Method::POST, "bulk/revoke").json(&json!({"selector": selector}))
    };
    Http::new(request, |revoked| revoked["count"].is_u64())
}
