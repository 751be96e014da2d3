//! The flags and variables of `serve`.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use clap::builder::BoolishValueParser;
use lanyard_hub::{Config, MasterKey, Network, Tls};
use tracing::level_filters::LevelFilter;

use super::logging::LogFormat;
use crate::{
    failure::{Failure, Result},
    operators, parse,
};

#[derive(clap::Args)]
pub struct Settings {
    /// The address and port for agents, the API and the console
    #[arg(long, env = "LANYARD_LISTEN", default_value = "127.0.0.1:7420", value_name = "ADDRESS")]
    pub listen: String,
    /// postgres://… or sqlite://PATH, in place of the database in the data directory
    #[arg(long, env = "LANYARD_DATABASE_URL", hide_env_values = true, value_name = "URL")]
    database_url: Option<String>,
    /// A file with the master key, in place of master.key; LANYARD_MASTER_KEY takes the 64 hex digits
    #[arg(long, env = "LANYARD_MASTER_KEY_FILE", value_name = "FILE")]
    master_key_file: Option<PathBuf>,
    /// The base URL under which agents and people reach the hub
    #[arg(long, env = "LANYARD_PUBLIC_URL", value_name = "URL")]
    public_url: Option<String>,
    /// Serve HTTPS under an authority of the hub's own, which the env files that it prints carry
    #[arg(long, env = "LANYARD_TLS_AUTO", value_parser = BoolishValueParser::new())]
    pub tls_auto: bool,
    /// A LANYARD_CA_CERT whose key was stolen; if it is still the hub's, a new authority is made
    #[arg(long, env = "LANYARD_REPLACE_AUTHORITY", value_name = "BASE64")]
    pub replace_authority: Option<String>,
    /// The PEM certificate chain to serve HTTPS with; read again when it changes
    #[arg(long, env = "LANYARD_TLS_CERT", requires = "tls_key", value_name = "FILE")]
    pub tls_cert: Option<PathBuf>,
    /// Its PEM private key
    #[arg(long, env = "LANYARD_TLS_KEY", requires = "tls_cert", value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// Addresses or ranges whose X-Forwarded-For and X-Forwarded-Proto are believed
    #[arg(long, env = "LANYARD_TRUSTED_PROXIES", value_delimiter = ',', value_name = "RANGES")]
    #[arg(value_parser = network)]
    pub trusted_proxies: Vec<Network>,
    /// Loopback, private or link-local addresses or ranges that webhooks may point to
    #[arg(long, env = "LANYARD_WEBHOOK_ALLOWED_TARGETS", value_name = "RANGES")]
    #[arg(value_delimiter = ',', value_parser = network)]
    webhook_allowed_targets: Vec<Network>,
    /// How often a quiet agent pings; it counts as gone after 2.5 of these
    #[arg(long, env = "LANYARD_HEARTBEAT", default_value = "20s", value_name = "DURATION")]
    #[arg(value_parser = parse::duration)]
    heartbeat: Duration,
    /// The largest frame that an agent may send or be sent
    #[arg(long, env = "LANYARD_MAX_FRAME_BYTES", default_value = "1MiB", value_name = "SIZE")]
    #[arg(value_parser = parse::bytes)]
    max_frame_bytes: u64,
    /// Agents past this many are told to come back later
    #[arg(long, env = "LANYARD_MAX_CONNECTIONS", default_value = "1000000", value_name = "N")]
    max_connections: usize,
    /// Likewise for handshakes in progress
    #[arg(long, env = "LANYARD_MAX_HANDSHAKES", default_value = "1024", value_name = "N")]
    max_handshakes: usize,
    /// Events older than this are deleted
    #[arg(long, env = "LANYARD_EVENT_RETENTION", default_value = "7d", value_name = "DURATION")]
    #[arg(value_parser = parse::duration)]
    event_retention: Duration,
    /// The oldest events are deleted while all of them take more than this
    #[arg(long, env = "LANYARD_EVENT_MAX_BYTES", default_value = "10GiB", value_name = "SIZE")]
    #[arg(value_parser = parse::bytes)]
    event_max_bytes: u64,
    /// Finished commands older than this are deleted
    #[arg(long, env = "LANYARD_COMMAND_RETENTION", default_value = "30d", value_name = "DURATION")]
    #[arg(value_parser = parse::duration)]
    command_retention: Duration,
    /// The oldest finished commands are deleted while all of them take more than this
    #[arg(long, env = "LANYARD_COMMAND_MAX_BYTES", default_value = "10GiB", value_name = "SIZE")]
    #[arg(value_parser = parse::bytes)]
    command_max_bytes: u64,
    /// The oldest output of commands is deleted while all of it takes more than this
    #[arg(long, env = "LANYARD_OUTPUT_MAX_BYTES", default_value = "1GiB", value_name = "SIZE")]
    #[arg(value_parser = parse::bytes)]
    output_max_bytes: u64,
    /// On shutdown, agents are sent away over at most this long
    #[arg(long, env = "LANYARD_DRAIN", default_value = "10s", value_name = "DURATION")]
    #[arg(value_parser = parse::duration)]
    drain: Duration,
    #[command(flatten)]
    pub people: operators::settings::Settings,
    /// off, error, warn, info, debug or trace
    #[arg(long, env = "LANYARD_LOG_LEVEL", default_value = "info", value_name = "LEVEL")]
    pub log_level: LevelFilter,
    /// How logs are written to standard error
    #[arg(long, env = "LANYARD_LOG_FORMAT", default_value = "text", value_name = "FORMAT")]
    pub log_format: LogFormat,
}

fn network(text: &str) -> std::result::Result<Network, lanyard_hub::Error> {
    text.trim().parse()
}

impl Settings {
    pub fn config(&self, data_dir: &Path) -> Config {
        let mut config = Config::new(data_dir);
        config.database_url = self.database_url.clone();
        config.public_url = self.public_url.as_ref().map(|url| url.trim_end_matches('/').into());
        config.trusted_proxies = self.trusted_proxies.clone();
        config.webhook_allowed_targets = self.webhook_allowed_targets.clone();
        config.heartbeat = self.heartbeat;
        config.max_frame_bytes = self.max_frame_bytes.try_into().unwrap_or(u32::MAX);
        config.max_connections = self.max_connections;
        config.max_handshakes = self.max_handshakes;
        config.event_retention = self.event_retention;
        config.event_max_bytes = self.event_max_bytes;
        config.command_retention = self.command_retention;
        config.command_max_bytes = self.command_max_bytes;
        config.output_max_bytes = self.output_max_bytes;
        config.drain = self.drain;
        self.people.apply(&mut config);
        config
    }

    pub fn tls_from_files(&self) -> Result<Option<Tls>> {
        if self.replace_authority.is_some() && !self.tls_auto {
            return Err(Failure::usage("--replace-authority needs --tls-auto"));
        }
        match self.tls_cert.as_ref().zip(self.tls_key.as_ref()) {
            Some(_) if self.tls_auto => {
                Err(Failure::usage("set --tls-auto or --tls-cert, not both"))
            }
            Some((certificate, key)) => Ok(Some(Tls::from_files(certificate, key)?)),
            None => Ok(None),
        }
    }

    /// The key itself has no flag, because every user of a machine can read a command line.
    pub fn master_key(&self) -> Result<Option<MasterKey>> {
        match (
            std::env::var_os("LANYARD_MASTER_KEY").filter(|key| !key.is_empty()),
            &self.master_key_file,
        ) {
            (Some(_), Some(_)) => {
                Err(Failure::usage("set LANYARD_MASTER_KEY or a master key file, not both"))
            }
            (Some(key), None) => match key.to_string_lossy().parse() {
                Ok(key) => Ok(Some(key)),
                Err(error) => Err(Failure::from(error).about("LANYARD_MASTER_KEY")),
            },
            (None, Some(path)) => Ok(Some(MasterKey::from_file(path)?)),
            (None, None) => Ok(None),
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::{Args, FromArgMatches};

    use super::*;

    #[test]
    fn the_flags_default_to_what_the_library_does() {
        let grammar =
            Settings::augment_args(clap::Command::new("serve")).mut_args(|arg| arg.env(None));
        let settings = Settings::from_arg_matches(&grammar.get_matches_from(["serve"])).unwrap();
        let numbers = |c: Config| {
            let spans = [c.heartbeat, c.event_retention, c.command_retention, c.drain];
            let sizes = [c.event_max_bytes, c.command_max_bytes, c.output_max_bytes];
            let people = (c.session_lifetime, c.session_idle_timeout, c.audit_retention);
            (spans, sizes, people, c.max_frame_bytes, c.max_connections, c.max_handshakes)
        };
        assert_eq!(numbers(settings.config(Path::new("x"))), numbers(Config::new("x")));
    }
}
