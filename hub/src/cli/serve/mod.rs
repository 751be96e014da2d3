//! `lanyard serve`

mod logging;
mod process;
mod settings;

use std::{
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    path::{Path, PathBuf},
};

use lanyard_hub::Hub;
use tokio::net::TcpListener;

use self::process::{outlive_hangups, raise_descriptor_limit, stop_on_signal};
pub use self::settings::Settings;
use crate::{
    allocator,
    failure::{Failure, Result},
    local::{self, LocalHub},
    output,
};

pub async fn run(settings: Settings, data_dir: Option<PathBuf>) -> Result {
    logging::start(settings.log_level, settings.log_format);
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
        (address.ip().to_canonical().is_loopback(), !settings.trusted_proxies.is_empty());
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
