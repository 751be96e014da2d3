//! The same agent for programs without tokio. It runs on one thread of its own.
//!
//! ```no_run
//! use lanyard_agent::{Agent, blocking};
//!
//! let builder = Agent::from_env()?.on_command_blocking("pid", |(): ()| Ok(std::process::id()));
//! let agent = blocking::Agent::connect(builder)?;
//! agent.emit("started", &"v1.2")?.wait()?;
//! println!("{}", agent.stopped());
//! # Ok::<(), lanyard_agent::Error>(())
//! ```

use std::{
    pin::pin,
    sync::{Arc, mpsc},
    task::{Context, Poll, Wake, Waker},
    thread::{self, Thread},
    time::{Duration, Instant},
};

use serde::Serialize;
use tokio::runtime;

use crate::{Builder, CredentialFile, Endpoint, Enrollment, Error, State, Stats, Stopped};

/// A running agent whose methods block. Dropping the last clone shuts it down in the background;
/// call [`shutdown`](Self::shutdown) before the process exits.
#[derive(Clone, Debug)]
pub struct Agent(crate::Agent);

impl Agent {
    /// See [`Builder::connect`].
    pub fn connect(builder: Builder) -> Result<Self, Error> {
        Self::launch(builder.connect())
    }

    /// See [`Builder::start`].
    pub fn start(builder: Builder) -> Result<Self, Error> {
        Self::launch(builder.start())
    }

    fn launch(
        launch: impl Future<Output = Result<crate::Agent, Error>> + Send + 'static,
    ) -> Result<Self, Error> {
        on_own_thread(|reply| async move {
            let launched = launch.await;
            let states = launched.as_ref().ok().map(crate::Agent::states);
            let _ = reply.send(launched.map(Self));
            if let Some(mut states) = states {
                while states.next().await.is_some() {}
            }
        })
    }

    /// See [`crate::Agent::emit`].
    pub fn emit<T: Serialize + ?Sized>(&self, name: &str, data: &T) -> Result<Receipt, Error> {
        wait(self.0.emit(name, data)).map(Receipt)
    }

    /// See [`crate::Agent::try_emit`].
    pub fn try_emit<T: Serialize + ?Sized>(&self, name: &str, data: &T) -> Result<Receipt, Error> {
        self.0.try_emit(name, data).map(Receipt)
    }

    /// See [`crate::Agent::flush`].
    pub fn flush(&self) -> Result<(), Error> {
        wait(self.0.flush())
    }

    /// See [`crate::Agent::stats`].
    pub fn stats(&self) -> Stats {
        self.0.stats()
    }

    /// See [`crate::Agent::id`].
    pub fn id(&self) -> Option<String> {
        self.0.id()
    }

    /// See [`crate::Agent::state`].
    pub fn state(&self) -> State {
        self.0.state()
    }

    /// See [`crate::Agent::stopped`].
    pub fn stopped(&self) -> Stopped {
        wait(self.0.stopped())
    }

    /// See [`crate::Agent::shutdown`].
    pub fn shutdown(&self, grace: Duration) -> Result<(), Error> {
        wait(self.0.shutdown(grace))
    }
}

/// Tells what became of one event.
#[derive(Debug)]
pub struct Receipt(crate::Receipt);

impl Receipt {
    /// See [`crate::Receipt::acknowledged`].
    pub fn wait(&self) -> Result<(), Error> {
        wait(self.0.acknowledged())
    }

    /// As [`wait`](Self::wait), or `None` if the event is still on its way after `timeout`.
    pub fn wait_timeout(&self, timeout: Duration) -> Option<Result<(), Error>> {
        wait_until(self.0.acknowledged(), Instant::now().checked_add(timeout))
    }
}

/// See [`crate::enroll`].
pub fn enroll(
    hub: &Endpoint,
    token: &str,
    name: &str,
    file: &CredentialFile,
) -> Result<Enrollment, Error> {
    let (hub, token, name, file) = (hub.clone(), token.to_owned(), name.to_owned(), file.clone());
    on_own_thread(|reply| async move {
        let _ = reply.send(crate::enroll(&hub, &token, &name, &file).await);
    })
}

/// Runs `work` on a new thread with a runtime, and returns as soon as it has replied.
fn on_own_thread<T: Send + 'static, F: Future<Output = ()>>(
    work: impl FnOnce(mpsc::Sender<Result<T, Error>>) -> F + Send + 'static,
) -> Result<T, Error> {
    let failed = |source| Error::Io { action: "start the agent's thread".into(), source };
    let (reply, replies) = mpsc::channel();
    let run = move || match runtime::Builder::new_current_thread().enable_all().build() {
        Ok(runtime) => {
            runtime.block_on(work(reply));
            runtime.shutdown_background();
        }
        Err(error) => drop(reply.send(Err(failed(error)))),
    };
    thread::Builder::new().name("lanyard-agent".into()).spawn(run).map_err(failed)?;
    replies.recv().unwrap_or(Err(Error::Stopped(Stopped::ShutDown)))
}

fn wait<T>(future: impl Future<Output = T>) -> T {
    wait_until(future, None).expect("only a deadline ends the wait early")
}

/// The handle's futures need no runtime of their own, so the caller's thread just parks. Unlike
/// `block_on`, that cannot panic on a thread that belongs to some runtime.
fn wait_until<T>(future: impl Future<Output = T>, deadline: Option<Instant>) -> Option<T> {
    struct Unpark(Thread);
    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    let mut future = pin!(tokio::task::coop::unconstrained(future));
    loop {
        if let Poll::Ready(value) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return Some(value);
        }
        match deadline {
            Some(deadline) => {
                thread::park_timeout(deadline.checked_duration_since(Instant::now())?)
            }
            None => thread::park(),
        }
    }
}
