//! The commands that an agent answers, and what it says of them.

use serde::{Serialize, de::DeserializeOwned};

use super::Builder;
use crate::{CommandError, Context, Description, commands::Handler};

impl Builder {
    /// Answers the command `name`. Arguments that do not fit `A`, an error, a panic and the
    /// command's time-out each fail that command alone. On a time-out or cancellation the future is
    /// dropped.
    ///
    /// ```no_run
    /// #[derive(serde::Deserialize)]
    /// struct Size {
    ///     path: String,
    /// }
    ///
    /// let builder = lanyard_agent::Agent::from_env()?
    ///     .on_command("size", |args: Size| async move { Ok(std::fs::metadata(args.path)?.len()) });
    /// # Ok::<(), lanyard_agent::Error>(())
    /// ```
    pub fn on_command<A, R, F>(
        self,
        name: &str,
        handler: impl Fn(A) -> F + Send + Sync + 'static,
    ) -> Self
    where
        A: DeserializeOwned,
        R: Serialize,
        F: Future<Output = Result<R, CommandError>> + Send + 'static,
    {
        self.on_command_with(name, move |args, _| handler(args))
    }

    /// As [`on_command`](Self::on_command), for a handler that writes output, reports progress,
    /// emits events or needs the command's id.
    pub fn on_command_with<A, R, F>(
        mut self,
        name: &str,
        handler: impl Fn(A, Context) -> F + Send + Sync + 'static,
    ) -> Self
    where
        A: DeserializeOwned,
        R: Serialize,
        F: Future<Output = Result<R, CommandError>> + Send + 'static,
    {
        self.handlers.named.insert(name.to_owned(), Handler::new(handler));
        self
    }

    /// Answers every command that has no handler of its own. Without this, those fail.
    pub fn on_other_commands<A, R, F>(
        mut self,
        handler: impl Fn(A, Context) -> F + Send + Sync + 'static,
    ) -> Self
    where
        A: DeserializeOwned,
        R: Serialize,
        F: Future<Output = Result<R, CommandError>> + Send + 'static,
    {
        self.handlers.other = Some(Handler::new(handler));
        self
    }

    /// Answers the command `name` on a thread of its own. A thread cannot be stopped: once it runs,
    /// cancelling has no effect, and after a time-out it keeps its place among
    /// [`max_concurrent_commands`](Self::max_concurrent_commands) until it returns.
    pub fn on_command_blocking<A: DeserializeOwned, R: Serialize>(
        self,
        name: &str,
        handler: impl Fn(A) -> Result<R, CommandError> + Send + Sync + 'static,
    ) -> Self {
        self.on_command_blocking_with(name, move |args, _| handler(args))
    }

    /// As [`on_command_blocking`](Self::on_command_blocking), with the command's [`Context`].
    pub fn on_command_blocking_with<A: DeserializeOwned, R: Serialize>(
        mut self,
        name: &str,
        handler: impl Fn(A, Context) -> Result<R, CommandError> + Send + Sync + 'static,
    ) -> Self {
        self.handlers.named.insert(name.to_owned(), Handler::blocking(handler));
        self
    }

    /// Describes the command `name` in the catalogue, which otherwise has its name alone. The agent
    /// does not start if a description breaks a bound, or nothing answers its command.
    pub fn describe(mut self, name: &str, description: Description) -> Self {
        self.descriptions.insert(name.to_owned(), description);
        self
    }
}
