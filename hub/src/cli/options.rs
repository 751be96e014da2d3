//! The flags that say where the hub is and how to reach it.

use std::path::PathBuf;

pub const HEADING: &str = "Global options";

#[derive(Clone, clap::Args)]
#[group(id = "connection")]
#[command(next_help_heading = HEADING)]
pub struct Options {
    /// The hub's base URL [default: the hub that is running on the data directory]
    #[arg(
        long = "url",
        env = "LANYARD_URL",
        global = true,
        hide_env_values = true,
        value_name = "URL"
    )]
    pub hub_url: Option<String>,
    /// A file with the API key, in place of LANYARD_API_KEY
    #[arg(long, env = "LANYARD_API_KEY_FILE", global = true, value_name = "FILE")]
    pub api_key_file: Option<PathBuf>,
    /// The project to work in [default: default]
    #[arg(short, long, env = "LANYARD_PROJECT", global = true, value_name = "SLUG")]
    pub project: Option<String>,
    /// Certificates, PEM or DER, to trust besides the system's
    #[arg(long, env = "LANYARD_CA_FILE", global = true, value_name = "FILE")]
    pub ca_file: Option<PathBuf>,
    /// The hub's own authority, as in the env files that it prints
    #[arg(long, env = "LANYARD_CA_CERT", global = true, value_name = "BASE64")]
    #[arg(hide_env_values = true)]
    pub ca_cert: Option<String>,
    /// Allow plain HTTP to another machine, which shows the API key to the network
    #[arg(long, env = "LANYARD_ALLOW_PLAINTEXT", global = true, value_parser = clap::builder::BoolishValueParser::new())]
    pub allow_plaintext: bool,
    /// Those of these that were given as flags, each after a space and quoted for a shell.
    #[arg(skip)]
    pub as_typed: String,
}
