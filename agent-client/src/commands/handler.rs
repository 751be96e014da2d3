//! The host's handlers, with their types erased.

use std::{any::Any, collections::BTreeMap, fmt, pin::Pin, sync::Arc, time::Duration};

use serde::{Serialize, de::DeserializeOwned};

use super::stop::Stop;
use crate::{
    Agent, Description, Error, Writer, catalog::bad_description, outcome::Progress,
    output::Transcript, payload, text,
};

/// A hub waits 2.5 heartbeats past a time-out for the result.
const MAX_GRACE: Duration = Duration::from_secs(30);

/// Why a command failed. `?` and `.into()` make one from any error or text.
#[derive(Debug)]
pub struct CommandError {
    pub(super) message: String,
    pub(super) data: Option<Vec<u8>>,
}

impl CommandError {
    /// The command's `error` will be `message`.
    pub fn new(message: impl fmt::Display) -> Self {
        Self { message: format!("{message:#}"), data: None }
    }

    /// Gives the failed command a `result` as well, such as the output so far.
    #[must_use]
    pub fn with_data<T: Serialize + ?Sized>(mut self, data: &T) -> Self {
        match payload::encode(data) {
            Ok(data) => self.data = Some(data),
            Err(error) => self.message += &format!(" (its data cannot be encoded: {error})"),
        }
        self
    }

    pub(super) fn panic(panic: Box<dyn Any + Send>) -> Self {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Self::new(format_args!("the handler panicked: {text}"))
    }
}

impl<E: fmt::Display> From<E> for CommandError {
    fn from(error: E) -> Self {
        Self::new(error)
    }
}

/// The command that a handler is running.
#[derive(Clone, Debug)]
pub struct Context {
    pub(super) transcript: Arc<Transcript>,
    pub(super) name: String,
    pub(super) timeout: Duration,
    pub(super) max_result_bytes: usize,
    pub(super) agent: Agent,
    pub(super) stop: Arc<Stop>,
}

impl Context {
    /// The hub's id for it, which stays the same if its sender asked for retries.
    pub fn id(&self) -> &str {
        &self.transcript.id
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// How long it may take, from when its handler was called.
    pub fn timeout(&self) -> Duration {
        self.timeout
    }

    /// The most that its encoded result and its error may take together, on this hub.
    pub fn max_result_bytes(&self) -> usize {
        self.max_result_bytes
    }

    /// The agent, for emitting events. This handle does not keep it running.
    pub fn agent(&self) -> &Agent {
        &self.agent
    }

    /// Its standard output.
    ///
    /// ```no_run
    /// use std::io::Write;
    ///
    /// # fn run(command: lanyard_agent::Context) -> std::io::Result<()> {
    /// writeln!(command.stdout(), "unpacking")?;
    /// command.progress(1, 3, "unpacked");
    /// # Ok(()) }
    /// ```
    pub fn stdout(&self) -> Writer {
        Writer::new(self.transcript.clone(), false)
    }

    /// Its standard error.
    pub fn stderr(&self) -> Writer {
        Writer::new(self.transcript.clone(), true)
    }

    /// Says how far it has come, in place of the last report. Either number may be `None`, and the
    /// message empty; 1 KiB of it is kept. Call it as often as you like: ten a second are sent.
    pub fn progress(
        &self,
        done: impl Into<Option<u64>>,
        total: impl Into<Option<u64>>,
        message: &str,
    ) {
        self.transcript.report(Progress::new(done.into(), total.into(), message));
    }

    /// Completes when the command is cancelled or timed out, or the agent stops.
    ///
    /// A handler is ordinarily dropped at that moment. One that has called this gets `grace`, at
    /// most 30 seconds, to clean up and return. The data of its error then becomes the result of
    /// the stopped command; if it returns `Ok`, the command has succeeded after all.
    pub fn stopping(&self, grace: Duration) -> impl Future<Output = ()> + Send + use<> {
        let stop = self.stop.clone();
        self.agent.ledger().allow_grace(*stop.grace.get_or_init(|| grace.min(MAX_GRACE)));
        async move { stop.told().await }
    }
}

pub(super) type Answer = Result<Vec<u8>, CommandError>;
type Call = dyn Fn(Vec<u8>, Context) -> Pin<Box<dyn Future<Output = Answer> + Send>> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Handler {
    pub(super) call: Arc<Call>,
    /// Whether dropping its future ends its work.
    pub(super) stoppable: bool,
}

impl Handler {
    pub(crate) fn new<A, R, F>(handler: impl Fn(A, Context) -> F + Send + Sync + 'static) -> Self
    where
        A: DeserializeOwned,
        R: Serialize,
        F: Future<Output = Result<R, CommandError>> + Send + 'static,
    {
        let call: Arc<Call> = Arc::new(move |args, context| {
            let running = decode(&args).map(|args| handler(args, context));
            Box::pin(async move {
                let running = running?;
                encode(running.await)
            })
        });
        Self { call, stoppable: true }
    }

    pub(crate) fn blocking<A: DeserializeOwned, R: Serialize>(
        handler: impl Fn(A, Context) -> Result<R, CommandError> + Send + Sync + 'static,
    ) -> Self {
        let handler = Arc::new(handler);
        let call: Arc<Call> = Arc::new(move |args, context| {
            let handler = handler.clone();
            let running =
                tokio::task::spawn_blocking(move || encode(handler(decode(&args)?, context)));
            Box::pin(async move {
                running.await.unwrap_or_else(|error| {
                    Err(error.try_into_panic().map_or_else(CommandError::new, CommandError::panic))
                })
            })
        });
        Self { call, stoppable: false }
    }
}

fn decode<A: DeserializeOwned>(args: &[u8]) -> Result<A, CommandError> {
    payload::decode(args).map_err(|error| format!("invalid arguments: {error}").into())
}

fn encode<R: Serialize>(result: Result<R, CommandError>) -> Answer {
    payload::encode(&result?).map_err(|error| format!("cannot encode the result: {error}").into())
}

#[derive(Default)]
pub(crate) struct Handlers {
    pub(crate) named: BTreeMap<String, Handler>,
    pub(crate) other: Option<Handler>,
}

impl Handlers {
    /// `given`, with a blank description for each other command that has a handler.
    pub(crate) fn describe(
        &self,
        given: &BTreeMap<String, Description>,
    ) -> Result<BTreeMap<String, Description>, Error> {
        if let Some(name) = given.keys().find(|name| self.find(name).is_err()) {
            return Err(bad_description(name, "is for a command that has no handler"));
        }
        let blank = self.named.keys().map(|name| (name.clone(), Description::default()));
        Ok(blank.chain(given.clone()).collect())
    }

    pub(super) fn find(&self, name: &str) -> Result<Handler, CommandError> {
        self.named.get(name).or(self.other.as_ref()).cloned().ok_or_else(|| {
            let known = self.named.keys().map(String::as_str).collect::<Vec<_>>().join(", ");
            let known = if known.is_empty() { "none" } else { &known };
            format!("unknown command {:?}; this agent has {known}", text::printable(name)).into()
        })
    }
}
