//! The commands for API keys, people, the audit log and the server keys.

mod account;
mod api_keys;
mod audit;
mod key_limits;
mod login;
mod mcp;
mod members;
pub mod prompt;
mod qr_code;
mod role;
mod second_factor;
mod server_keys;
pub mod settings;
mod users;

use crate::{api::Api, failure::Result, output::Output, secret::Destination};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create, rotate and revoke API keys
    #[command(subcommand)]
    ApiKeys(api_keys::Command),
    /// Create a narrow API key for an AI assistant, and print the configuration for its MCP client
    Mcp(mcp::Options),
    /// Log in as a person; later commands use that login
    Login(login::Options),
    /// End the saved login
    Logout,
    /// Show who you are to the hub, and what you may do
    Whoami,
    /// Get an account, and manage your name, password, second factor and sessions
    #[command(subcommand)]
    Account(account::Command),
    /// Print a one-time link that creates the hub's first owner
    SetupLink(Destination),
    /// Invite people to the project, and change their roles
    #[command(subcommand)]
    Members(members::Command),
    /// Manage accounts and hub owners
    #[command(subcommand)]
    Users(users::Command),
    /// Read and verify the audit log
    #[command(subcommand)]
    Audit(audit::Command),
    /// Rotate the server keys and replace the master key
    #[command(subcommand)]
    ServerKeys(server_keys::Command),
}

pub async fn run(command: Command, api: &Api, out: Output) -> Result {
    match command {
        Command::ApiKeys(command) => api_keys::run(command, api, out).await,
        Command::Mcp(options) => mcp::run(options, api, out).await,
        Command::Login(options) => login::log_in(options, api, out).await,
        Command::Logout => login::log_out(api, out).await,
        Command::Whoami => login::whoami(api, out).await,
        Command::Account(command) => account::run(command, api, out).await,
        Command::SetupLink(to) => {
            users::print_link(to.open()?, &api.hub(&["v1", "setup-link"]).post().await?, api, out)
        }
        Command::Members(command) => members::run(command, api, out).await,
        Command::Users(command) => users::run(command, api, out).await,
        Command::Audit(command) => audit::run(command, api, out).await,
        Command::ServerKeys(command) => server_keys::run(command, api, out).await,
    }
}
