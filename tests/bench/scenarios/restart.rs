//! The hub stops and starts under a fleet of SDK agents, while an operator keeps calling the API.

use std::time::{Duration, Instant};

use lanyard_agent::{Agent, State};
use reqwest::Method;
use tokio::{
    sync::oneshot::{self, error::TryRecvError},
    task::JoinSet,
    time::{sleep, timeout},
};

use super::Figures;
use crate::{api::Api, hub::Hub, lab::Lab, machine::aside, results::Sample, side::Side};

pub const ALL_BACK: &str = "From the signal until all are back, s";
pub const FAILED_CALLS: &str = "API calls that failed once it listened again";

const CALL_EVERY: Duration = Duration::from_millis(20);
const GIVE_UP: Duration = Duration::from_secs(180);

pub enum Stop {
    Drain,
    Kill,
}

struct Call {
    started: Instant,
    ended: Instant,
    answered: bool,
}

pub async fn trial(lab: &mut Lab, count: usize, stop: Stop) -> Figures {
    let store = lab.store(Side::Hub, count).await;
    let mut hub = Hub::start(lab, Side::Hub, &store).await;
    let agents = hub.connect(&store.agents[..count], |builder| builder).await;
    let returning: JoinSet<_> = agents.iter().map(comes_back).collect();
    let (api, path) = (hub.api.detached(), format!("agents/{}", store.agents[0].id));
    let (end_calls, calls_end) = oneshot::channel::<()>();
    let calling = aside(async move || keep_calling(&api, &path, calls_end).await);
    sleep(5 * CALL_EVERY).await;

    let signalled = Instant::now();
    match stop {
        Stop::Drain => hub.stop().await,
        Stop::Kill => hub.process.kill(),
    }
    let ended = Instant::now();
    hub.relaunch().await;
    let (listening, meter) = (Instant::now(), hub.meter());
    let mut back = timeout(GIVE_UP, returning.join_all()).await.expect("all agents come back");
    let reading = meter.read();
    drop(end_calls);
    let calls = calling.await;
    assert_eq!(hub.api.detached().online().await, count, "agents that the hub shows as online");

    back.sort();
    let answered = || calls.iter().filter(|call| call.answered);
    let gaps = answered().zip(answered().skip(1)).map(|(one, next)| next.ended - one.ended);
    let failed = calls.iter().filter(|call| !call.answered && call.started >= listening);
    let mut times = Sample::default();
    answered().for_each(|call| times.add_millis(call.ended - call.started));
    vec![
        (ALL_BACK, (back[count - 1] - signalled).as_secs_f64()),
        ("Until half are back, s", (back[count / 2] - signalled).as_secs_f64()),
        ("Until the old process has ended, s", (ended - signalled).as_secs_f64()),
        (FAILED_CALLS, failed.count() as f64),
        (
            "Longest time without an API answer, ms",
            gaps.max().unwrap_or(GIVE_UP).as_secs_f64() * 1e3,
        ),
        ("Slowest API answer, ms", times.most()),
        ("Server CPU while they return, % of its core", reading.server_percent()),
        ("Load CPU while they return, % of its core", reading.load_percent()),
    ]
}

/// When the agent is next online, after a change of its state.
fn comes_back(agent: &Agent) -> impl Future<Output = Instant> + use<> {
    let mut states = agent.states();
    async move {
        assert_eq!(states.next().await, Some(State::Online), "the agent's state before the stop");
        while states.next().await.expect("the agent keeps trying") != State::Online {}
        Instant::now()
    }
}

async fn keep_calling(api: &Api, path: &str, mut end: oneshot::Receiver<()>) -> Vec<Call> {
    let mut calls = Vec::new();
    loop {
        let (last, started) = (end.try_recv() != Err(TryRecvError::Empty), Instant::now());
        let call = async {
            api.request(Method::GET, path).send().await?.error_for_status()?.bytes().await
        };
        let answered = call.await.is_ok();
        calls.push(Call { started, ended: Instant::now(), answered });
        if last {
            return calls;
        }
        sleep(CALL_EVERY).await;
    }
}
