//! `lanyard serve`

use std::{
    io::IsTerminal,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    path::{Path, PathBuf},
    time::Duration,
};

use clap::builder::BoolishValueParser;
use lanyard_hub::{Config, Hub, MasterKey, Network, Tls};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::{
    net::TcpListener,
    signal::unix::{SignalKind, signal},
};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{filter::Targets, prelude::*};

use crate::{
    allocator,
    failure::{Failure, Result},
    local::{self, LocalHub},
    operators, output, parse,
};

#[derive(clap::Args)]
pub struct Settings {
    /// The address and port for agents, the API and the console
    #[arg(long, env = "LANYARD_LISTEN", default_value = "127.0.0.1:7420", value_name = "ADDRESS")]
    listen: String,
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
    tls_auto: bool,
    /// A LANYARD_CA_CERT whose key was stolen; if it is still the hub's, a new authority is made
    #[arg(long, env = "LANYARD_REPLACE_AUTHORITY", value_name = "BASE64")]
    replace_authority: Option<String>,
    /// The PEM certificate chain to serve HTTPS with; read again when it changes
    #[arg(long, env = "LANYARD_TLS_CERT", requires = "tls_key", value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// Its PEM private key
    #[arg(long, env = "LANYARD_TLS_KEY", requires = "tls_cert", value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// Addresses or ranges whose X-Forwarded-For and X-Forwarded-Proto are believed
    #[arg(long, env = "LANYARD_TRUSTED_PROXIES", value_delimiter = ',', value_name = "RANGES")]
    #[arg(value_parser = network)]
    trusted_proxies: Vec<Network>,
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
    people: operators::settings::Settings,
    /// off, error, warn, info, debug or trace
    #[arg(long, env = "LANYARD_LOG_LEVEL", default_value = "info", value_name = "LEVEL")]
    log_level: LevelFilter,
    /// How logs are written to standard error
    #[arg(long, env = "LANYARD_LOG_FORMAT", default_value = "text", value_name = "FORMAT")]
    log_format: LogFormat,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

fn network(text: &str) -> std::result::Result<Network, lanyard_hub::Error> {
    text.trim().parse()
}

impl Settings {
    fn config(&self, data_dir: &Path) -> Config {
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

    fn tls_from_files(&self) -> Result<Option<Tls>> {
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
    fn master_key(&self) -> Result<Option<MasterKey>> {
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

pub async fn run(settings: Settings, data_dir: Option<PathBuf>) -> Result {
    start_logging(settings.log_level, settings.log_format);
    outlive_hangups().map_err(|e| Failure::new(format!("cannot handle signals: {e}")))?;
    let data_dir =
        data_dir.ok_or_else(|| Failure::usage("there is no home directory; pass --data-dir"))?;
    let mut config = settings.config(&data_dir);
    config.master_key = settings.master_key()?;
    let public_url = config.public_url.clone();
    let mut tls = settings.tls_from_files()?;
    raise_descriptor_limit();

    // First, so that a port in use leaves no data directory behind.
    let (listener, address) = listen(&settings.listen).await.map_err(|error| {
        Failure::new(format!("cannot listen on {}: {error}; see --listen", settings.listen))
    })?;
    let hub = Hub::open(config).await?;
    settings.people.recover_admin_key(&hub).await?;
    if let Some(stolen) = &settings.replace_authority {
        match hub.replace_authority(stolen).await? {
            true => tracing::warn!("made a new authority; agents need the new LANYARD_CA_CERT"),
            false => tracing::info!("the authority in --replace-authority is not in use"),
        }
    }
    if settings.tls_auto {
        tls = Some(hub.auto_tls(address.ip()).await?);
    }
    stop_on_signal(hub.clone()).map_err(|e| Failure::new(format!("cannot handle signals: {e}")))?;

    let scheme = if tls.is_some() { "https" } else { "http" };
    let (is_loopback, is_proxied) =
        (address.ip().is_loopback(), !settings.trusted_proxies.is_empty());
    if tls.is_none() && !is_loopback && !is_proxied {
        tracing::warn!("serving the network without TLS: use --tls-auto, --tls-cert or a proxy");
    }
    if settings.tls_auto && address.ip().is_unspecified() && public_url.is_none() {
        tracing::warn!("the certificate names only loopback: other machines need --public-url");
    }
    let local = LocalHub {
        url: format!("{scheme}://{}", from_here(address)),
        public_url,
        tls_cert: settings.tls_cert.and_then(|path| std::path::absolute(path).ok()),
        ca_cert: hub.ca_cert(),
        is_loopback_only: is_loopback && !is_proxied,
    };
    // A full disk must not keep the hub from starting: an operator may need to cut an agent off.
    let _announcement = local.announce(&data_dir).inspect_err(|error| {
        tracing::warn!(%error, "the CLI will need LANYARD_URL and LANYARD_API_KEY to find this hub");
    });
    // On a worker, so that a new connection need not wake another thread.
    let serving = tokio::spawn(hub.serve(listener, tls));
    tokio::spawn(allocator::keep_returning_memory());
    let setup = settings.people.setup_notice(&hub).await;
    // The hub runs on whether or not anyone reads this.
    let _ = output::write(&(greeting(&format!("{scheme}://{address}"), &data_dir) + &setup));

    serving.await.map_err(|error| Failure::new(format!("the listener failed: {error}")))?;
    tracing::info!("stopped");
    Ok(())
}

fn greeting(url: &str, data_dir: &Path) -> String {
    let mut text =
        format!("Lanyard is listening on {url}\nIts data is in {}\n\n", data_dir.display());
    if !data_dir.join(local::ADMIN_KEY).exists() {
        return text + "This node has no admin.key: give the CLI an API key in LANYARD_API_KEY.\n";
    }
    text += "Next, in another terminal:\n";
    if local::default_data_dir().as_deref() != Some(data_dir) {
        let dir = std::path::absolute(data_dir).unwrap_or_else(|_| data_dir.into());
        text += &format!(
            "  export LANYARD_DATA_DIR='{}'\n",
            dir.to_string_lossy().replace('\'', r"'\''")
        );
    }
    // Under `cargo run` the program is not on the PATH.
    let program = std::env::args_os().next().unwrap_or_else(|| "lanyard".into());
    let program = program.to_string_lossy();
    text + &format!(
        "  {program} agents add my-agent -o agent.env  # mint an agent's credential\n  \
           {program} events --follow                   # watch what agents send\n  \
           {program} --help\n"
    )
}

async fn listen(address: &str) -> std::io::Result<(TcpListener, SocketAddr)> {
    let address = tokio::net::lookup_host(address).await?.min_by_key(SocketAddr::is_ipv6);
    let address = address.ok_or_else(|| std::io::Error::other("the name has no address"))?;
    let listener = TcpListener::bind(address).await?;
    let address = listener.local_addr()?;
    Ok((listener, address))
}

fn from_here(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    address
}

/// Certificate renewers and log rotators send SIGHUP, and so does a terminal that closes. systemd
/// takes a death by it for a clean exit, and would not restart the hub.
fn outlive_hangups() -> std::io::Result<()> {
    let mut hangups = signal(SignalKind::hangup())?;
    tokio::spawn(async move {
        while hangups.recv().await.is_some() {
            tracing::info!(
                "ignoring SIGHUP: TLS files are read again by themselves, and settings at a restart"
            );
        }
    });
    Ok(())
}

/// A second signal ends the process at once, which loses nothing that was acknowledged.
fn stop_on_signal(hub: Hub) -> std::io::Result<()> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    tokio::spawn(async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
        tracing::info!("draining; signal again to stop at once");
        tokio::spawn(async move { hub.shutdown().await });
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
        tracing::warn!("stopped before the drain was over");
        std::process::exit(1);
    });
    Ok(())
}

fn raise_descriptor_limit() {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    // macOS reports no maximum, yet refuses what is over its own.
    let steps = [maximum, Some(1 << 20), Some(1 << 16), Some(10_240)];
    let mut higher =
        steps.into_iter().flatten().filter(|step| current.is_some_and(|now| *step > now));
    let raised = higher
        .find(|step| setrlimit(Resource::Nofile, Rlimit { current: Some(*step), maximum }).is_ok());
    tracing::info!(limit = raised.or(current), "open files, of which each agent takes one");
}

fn start_logging(level: LevelFilter, format: LogFormat) {
    // Libraries' detailed logs can quote headers and statements. To rmcp, a client that hangs up is
    // an error.
    let filter = Targets::new()
        .with_target("lanyard", level)
        .with_target("rmcp", LevelFilter::OFF)
        .with_default(level.min(LevelFilter::ERROR));
    let layer =
        tracing_subscriber::fmt::layer().with_writer(std::io::stderr).log_internal_errors(false);
    let colour = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let layer = match format {
        LogFormat::Text => layer.with_ansi(colour).with_target(false).boxed(),
        LogFormat::Json => layer.json().flatten_event(true).boxed(),
    };
    tracing_subscriber::registry().with(layer).with(filter).init();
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
