//! Why the program ends without success, and the exit code that says so.

use std::fmt;

use serde_json::Value;

pub type Result<T = ()> = std::result::Result<T, Failure>;

pub const EXIT_CODES: &str = "\
Exit codes:
  0  done
  1  refused by the hub, or failed here
  2  wrong usage
  3  the hub could not be reached, or is unavailable
  4  a command ended without success, or a batch halted
  5  a command had not ended when the wait was over, or a batch was paused";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Failed = 1,
    Usage = 2,
    Unavailable = 3,
    CommandFailed = 4,
    CommandPending = 5,
    /// What a shell reports for a program that SIGPIPE ended.
    PipeClosed = 141,
}

#[derive(Debug)]
pub struct Failure {
    pub exit: Exit,
    /// Lines for people on what to do next.
    pub advice: Vec<String>,
    message: String,
    problem: Option<Box<Value>>,
}

impl Failure {
    pub fn new(message: impl Into<String>) -> Self {
        Self::with(Exit::Failed, message)
    }

    pub fn usage(message: impl Into<String>) -> Self {
        Self::with(Exit::Usage, message)
    }

    pub fn with(exit: Exit, message: impl Into<String>) -> Self {
        Self { exit, advice: Vec::new(), message: message.into(), problem: None }
    }

    /// `cannot ACTION PATH: CAUSE`
    pub fn file(action: &str, path: &std::path::Path, cause: impl fmt::Display) -> Self {
        Self::new(format!("cannot {action} {}: {cause}", path.display()))
    }

    pub fn problem(exit: Exit, problem: Value) -> Self {
        let text = |field: &str| problem[field].as_str().unwrap_or_default();
        let message = format!("{} ({})", text("detail"), text("code"));
        Self { problem: Some(Box::new(problem)), ..Self::with(exit, message) }
    }

    /// The hub's problem document, if the hub refused.
    pub fn document(&self) -> Option<&Value> {
        self.problem.as_deref()
    }

    /// The stable code with which the hub refused.
    pub fn code(&self) -> Option<&str> {
        self.problem.as_ref()?["code"].as_str()
    }

    /// Whether the hub does not know the request's route, or a field of its body.
    pub fn is_hub_too_old(&self) -> bool {
        let detail = self.problem.as_ref().and_then(|problem| problem["detail"].as_str());
        detail.is_some_and(|it| it.contains("no such route") || it.contains("unknown field"))
    }

    pub fn too_old(feature: &str) -> Self {
        Self::new(format!("this hub is too old for {feature}, and needs an upgrade"))
    }

    /// Says so if the cause is a hub from before `feature`.
    pub fn needing(self, feature: &str) -> Self {
        match self.is_hub_too_old() {
            true => self.about(&Self::too_old(feature).message),
            false => self,
        }
    }

    /// Puts `subject: ` before the message.
    pub fn about(mut self, subject: &str) -> Self {
        self.message = format!("{subject}: {}", self.message);
        self
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl From<lanyard_hub::Error> for Failure {
    fn from(error: lanyard_hub::Error) -> Self {
        Self::new(error.to_string())
    }
}
