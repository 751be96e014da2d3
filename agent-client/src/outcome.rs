//! A command's result, as it is kept, spooled and sent.

use std::sync::Arc;

use lanyard_protocol::{CommandRef, CommandResult, Message};

use crate::{payload, text};

#[derive(Clone, Debug)]
pub(crate) struct Outcome {
    pub(crate) id: String,
    pub(crate) data: Vec<u8>,
    pub(crate) error: Option<String>,
    pub(crate) cancelled: bool,
    /// How many bytes the command wrote. Like those bytes and its progress, this is not spooled.
    pub(crate) output: u64,
    pub(crate) progress: Option<Progress>,
}

impl Outcome {
    pub(crate) fn new(id: &str, data: Vec<u8>, error: Option<String>, cancelled: bool) -> Self {
        Self { id: id.to_owned(), data, error, cancelled, output: 0, progress: None }
    }

    pub(crate) fn message(&self) -> CommandResult<'_> {
        let mut message = CommandResult::new(&self.id, &self.data, self.error.as_deref());
        message.cancelled = self.cancelled;
        message
    }

    /// Itself, or a failure that says what was too large to send.
    pub(crate) fn fitted(self: Arc<Self>, max_payload: usize) -> Arc<Self> {
        let size = self.data.len() + self.error.as_ref().map_or(0, String::len);
        if size <= max_payload {
            return self;
        }
        let ending = match &self.error {
            Some(error) => format!("failed ({})", text::printable(error)),
            None => "succeeded".into(),
        };
        let mut error = format!(
            "the handler {ending}, but its result takes {size} bytes and at most {max_payload} fit"
        );
        error.truncate(error.floor_char_boundary(max_payload.saturating_sub(1)));
        let (id, progress) = (self.id.clone(), self.progress.clone());
        Arc::new(Self { id, data: payload::NIL.into(), error: Some(error), progress, ..*self })
    }
}

/// How far a command has come.
#[derive(Clone, Debug)]
pub(crate) struct Progress {
    pub(crate) done: Option<u64>,
    pub(crate) total: Option<u64>,
    pub(crate) message: String,
}

impl Progress {
    pub(crate) fn new(done: Option<u64>, total: Option<u64>, message: &str) -> Self {
        let end = message.floor_char_boundary(lanyard_protocol::Progress::MAX_MESSAGE_BYTES);
        Self { done, total, message: message[..end].to_owned() }
    }

    pub(crate) fn message<'a>(&'a self, id: &'a str) -> lanyard_protocol::Progress<'a> {
        let message = Some(self.message.as_str()).filter(|message| !message.is_empty());
        lanyard_protocol::Progress::new(id, self.done, self.total, message)
    }
}

/// What the hub is told of a command that this process is done with.
#[derive(Clone)]
pub(crate) enum Report {
    Result(Arc<Outcome>),
    /// Its handler was cut short by the agent's own stop.
    Stopped(Arc<Outcome>),
    NotStarted(String),
}

impl Report {
    pub(crate) fn id(&self) -> &str {
        match self {
            Self::Result(outcome) | Self::Stopped(outcome) => &outcome.id,
            Self::NotStarted(id) => id,
        }
    }

    pub(crate) fn progress(&self) -> Option<&Progress> {
        match self {
            Self::Result(outcome) | Self::Stopped(outcome) => outcome.progress.as_ref(),
            Self::NotStarted(_) => None,
        }
    }

    pub(crate) fn message(&self, knows_output: bool) -> Message<'_> {
        match self {
            Self::Result(outcome) | Self::Stopped(outcome) => {
                let mut result = outcome.message();
                result.stopped = matches!(self, Self::Stopped(_));
                result.output = Some(outcome.output).filter(|bytes| knows_output && *bytes > 0);
                Message::Result(result)
            }
            Self::NotStarted(id) => Message::NotStarted(CommandRef::new(id)),
        }
    }

    pub(crate) fn fitted(self, max_payload: usize) -> Self {
        match self {
            Self::Result(outcome) => Self::Result(outcome.fitted(max_payload)),
            Self::Stopped(outcome) => Self::Stopped(outcome.fitted(max_payload)),
            Self::NotStarted(_) => self,
        }
    }
}
