//! Revokes connected agents one after another, from a thread of its own, and times each.

use std::{
    pin::Pin,
    time::{Duration, Instant},
};

use lanyard_tests::Minted;
use reqwest::Method;
use tokio::{
    sync::oneshot,
    time::{sleep, timeout},
};

use crate::{
    api::Api,
    crowd::{self, BareAgent, CONNECTING},
    machine::aside,
    results::Sample,
    wire::Address,
};

/// No revoke starts later than this, and none is waited for longer. Twice this is less than the
/// hub lets an agent be silent, so the agents need not ping.
const LIMIT: Duration = Duration::from_secs(20);

pub struct Revoker {
    go: oneshot::Sender<Duration>,
    revoking: Pin<Box<dyn Future<Output = Revokes>>>,
}

/// Milliseconds from each request.
#[derive(Default)]
pub struct Revokes {
    pub answered: Sample,
    pub closed: Sample,
    /// Until the later of those two.
    pub both: Sample,
    /// Refused, or not over in time. Each is in the samples with the time until it failed.
    pub failed: usize,
}

impl Revoker {
    /// Returns once `victims` are connected to `address`.
    pub async fn ready(api: &Api, address: &Address, victims: &[Minted]) -> Self {
        let (api, address, victims) = (api.detached(), address.clone(), victims.to_vec());
        let ((ready, is_ready), (go, may_go)) = (oneshot::channel(), oneshot::channel());
        let revoking = aside(async move || {
            let connect = async |it: Minted| (BareAgent::connect(&address, &it).await, it.id);
            let victims = crowd::connect(victims, CONNECTING, connect).await;
            api.online().await;
            ready.send(()).expect("the trial waits");
            revoke_all(&api, victims, may_go.await.expect("the trial goes on")).await
        });
        is_ready.await.expect("the agents to revoke connect");
        Self { go, revoking: Box::pin(revoking) }
    }

    /// Spreads the revokes over at least `span`.
    pub async fn run(self, span: Duration) -> Revokes {
        self.go.send(span).expect("the measuring thread waits");
        self.revoking.await
    }
}

async fn revoke_all(api: &Api, victims: Vec<(BareAgent, String)>, span: Duration) -> Revokes {
    let (first, spacing) = (Instant::now(), span / victims.len() as u32);
    let mut revokes = Revokes::default();
    for ((agent, id), index) in victims.into_iter().zip(0..) {
        // Or each request would find the hub at the same point of a transaction.
        let jitter = Duration::from_millis(fastrand::u64(..8));
        sleep((spacing * index).saturating_sub(first.elapsed()) + jitter).await;
        let started = Instant::now();
        let times = timeout(LIMIT, revoke(api, agent, &id)).await.ok().flatten();
        revokes.failed += usize::from(times.is_none());
        let [answered, closed] = times.unwrap_or([started.elapsed(); 2]);
        revokes.answered.add_millis(answered);
        revokes.closed.add_millis(closed);
        revokes.both.add_millis(answered.max(closed));
        if first.elapsed() > LIMIT {
            break;
        }
    }
    revokes
}

/// The times until the answer and until the close, unless the hub refuses.
async fn revoke(api: &Api, agent: BareAgent, id: &str) -> Option<[Duration; 2]> {
    let (request, started) = (api.request(Method::DELETE, &format!("agents/{id}")), Instant::now());
    let answering = async {
        request.send().await?.error_for_status()?;
        reqwest::Result::Ok(started.elapsed())
    };
    let closing = async {
        agent.revoked().await;
        Ok(started.elapsed())
    };
    tokio::try_join!(answering, closing).ok().map(Into::into)
}
