//! Connects a program to a Lanyard hub: it reports events, answers commands, and stays connected
//! by itself.
//!
//! ```no_run
//! use lanyard_agent::Agent;
//!
//! # async fn run() -> Result<(), lanyard_agent::Error> {
//! let agent = Agent::from_env()?
//!     .on_command("add", |(a, b): (i32, i32)| async move { Ok(a + b) })
//!     .connect()
//!     .await?;
//! agent.emit("started", &"v1.2").await?;
//! println!("{}", agent.stopped().await);
//! # Ok(()) }
//! ```
//!
//! [`Builder`] has the settings, [`Endpoint`] the way to the hub, [`Spool`] keeps events on disk,
//! [`enroll`] fetches a credential, and [`blocking`] serves programs without tokio.
//!
//! The library keeps no global state, installs no signal handler and prints nothing. It logs through
//! `tracing`.
#![warn(missing_docs, clippy::print_stdout, clippy::print_stderr)]

mod agent;
mod backoff;
pub mod blocking;
mod builder;
mod catalog;
mod commands;
mod connection;
mod credentials;
mod dial;
mod doctor;
mod driver;
mod durable;
mod enroll;
mod error;
mod failure;
#[cfg(fuzzing)]
#[allow(missing_docs)]
pub mod fuzzing;
mod handshake;
mod ledger;
mod outbox;
mod outcome;
mod output;
mod payload;
mod random;
mod settings;
mod shutdown;
mod spool;
mod state;
mod text;
mod text_file;
mod variables;
mod wait;
mod wakeup;

pub use agent::Agent;
pub use builder::Builder;
pub use catalog::Description;
pub use commands::{CommandError, Context};
pub use credentials::{Credential, CredentialFile, CredentialProvider, Credentials, TokenFiles};
pub use dial::{Check, Endpoint};
pub use doctor::Diagnosis;
pub use enroll::{Enrollment, enroll};
pub use error::{BoxError, Error, Refusal};
pub use failure::{Failure, Stage};
pub use outbox::{Receipt, Stats, WhenFull};
pub use output::Writer;
pub use settings::Settings;
pub use spool::Spool;
pub use state::{State, States, Stopped};

/// What the `lanyard-agent` binary needs of the library. Not a stable interface.
#[doc(hidden)]
pub mod internal {
    pub use crate::{
        agent::announce,
        catalog::catalog_entry,
        enroll::enroll_afresh,
        failure::is_credential_refused,
        text::{host_name, printable},
        text_file::read_file,
    };
}

/// Compiles the manual's examples.
#[cfg(doctest)]
#[doc = include_str!("../../docs/sdk.md")]
struct Manual;
