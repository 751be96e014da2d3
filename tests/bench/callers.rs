//! Callers that each make their next request as soon as the last is answered.

use std::{
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use lanyard_tests::Value;
use reqwest::{RequestBuilder, Response, StatusCode, header::RETRY_AFTER};
use tokio::{task::JoinSet, time::sleep};

use crate::results::Sample;

/// Between the starts of two callers, so that their connections fit in the server's backlog.
const STAGGER: Duration = Duration::from_micros(500);

/// Dropping it stops them.
#[derive(Default)]
pub struct Callers {
    tally: Arc<Mutex<Tally>>,
    tasks: JoinSet<()>,
}

#[derive(Default)]
pub struct Tally {
    /// How long each successful call took.
    pub times: Sample,
    /// Answers of 429 or 503.
    pub refusals: usize,
}

/// One caller's work.
pub trait Call: Send + 'static {
    fn call(&mut self) -> impl Future<Output = Outcome> + Send;
}

pub enum Outcome {
    Done,
    Refused { retry_after: Duration },
}

impl Callers {
    pub fn start(callers: impl IntoIterator<Item = impl Call>) -> Self {
        let mut all = Self::default();
        for (caller, index) in callers.into_iter().zip(0..) {
            all.tasks.spawn(keep_calling(caller, STAGGER * index, all.tally.clone()));
        }
        all
    }

    /// Successful calls since the last [`take`](Self::take).
    pub fn done(&mut self) -> usize {
        assert!(self.tasks.try_join_next().is_none(), "a caller got a wrong answer");
        self.tally.lock().unwrap().times.len()
    }

    /// Starts a new tally.
    pub fn take(&mut self) -> Tally {
        self.done();
        std::mem::take(&mut self.tally.lock().unwrap())
    }
}

async fn keep_calling(mut caller: impl Call, delay: Duration, tally: Arc<Mutex<Tally>>) {
    sleep(delay).await;
    loop {
        let started = Instant::now();
        match caller.call().await {
            Outcome::Done => tally.lock().unwrap().times.add_millis(started.elapsed()),
            Outcome::Refused { retry_after } => {
                tally.lock().unwrap().refusals += 1;
                sleep(retry_after).await;
            }
        }
    }
}

/// A caller of the HTTP API.
pub struct Http<R> {
    request: R,
    is_right: fn(&Value) -> bool,
    answer: Value,
}

impl<R: FnMut(&Value) -> RequestBuilder> Http<R> {
    /// `request` is given the last successful answer, which is null at first.
    pub fn new(request: R, is_right: fn(&Value) -> bool) -> Self {
        Self { request, is_right, answer: Value::Null }
    }
}

impl<R: FnMut(&Value) -> RequestBuilder + Send + 'static> Call for Http<R> {
    async fn call(&mut self) -> Outcome {
        let response = (self.request)(&self.answer).send().await.expect("the API answers");
        let (status, retry_after) = (response.status(), retry_after(&response));
        let answer: Value = response.json().await.expect("the answer is JSON");
        if matches!(status, StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE) {
            return Outcome::Refused { retry_after };
        }
        assert!(status.is_success() && (self.is_right)(&answer), "{status}: {answer}");
        self.answer = answer;
        Outcome::Done
    }
}

fn retry_after(response: &Response) -> Duration {
    let header = response.headers().get(RETRY_AFTER);
    Duration::from_secs(header.and_then(|it| it.to_str().ok()?.parse().ok()).unwrap_or(1))
}
