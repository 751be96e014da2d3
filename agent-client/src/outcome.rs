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
}

impl Outcome {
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
        let (id, cancelled) = (self.id.clone(), self.cancelled);
        Arc::new(Self { id, data: payload::NIL.into(), error: Some(error), cancelled })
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

    pub(crate) fn message(&self) -> Message<'_> {
        match self {
            Self::Result(outcome) => Message::Result(outcome.message()),
            Self::Stopped(outcome) => {
                let mut result = outcome.message();
                result.stopped = true;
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
