//! Everything about the way to a hub.

use std::{
    fmt, io,
    net::SocketAddr,
    path::PathBuf,
    sync::{Arc, atomic::AtomicBool},
    time::Duration,
};

use lanyard_settings::{BadProxy, Proxy, Url};

use super::tls::Trust;
use crate::{Error, variables::Variables};

pub(super) type Resolver = dyn Fn(&str, u16) -> io::Result<Vec<SocketAddr>> + Send + Sync;

/// A hub's URL, and the proxy and certificates that lead there.
///
/// Clones share their TLS set-up, so many agents in one process should clone one endpoint.
///
/// ```no_run
/// let hub = lanyard_agent::Endpoint::new("https://example.com/lanyard")?.ca_file("ca.pem")?;
/// # Ok::<(), lanyard_agent::Error>(())
/// ```
#[derive(Clone)]
pub struct Endpoint {
    pub(super) url: Url,
    pub(super) proxy: Option<Arc<Proxy>>,
    pub(super) trust: Arc<Trust>,
    pub(super) resolver: Option<Arc<Resolver>>,
    pub(super) allow_plaintext: bool,
    /// Learnt on a dial: something on the way eats `Authorization`.
    pub(super) needs_api_key: Arc<AtomicBool>,
    pub(crate) timeout: Duration,
}

impl Endpoint {
    /// `url` is `http`, `https`, `ws` or `wss`, and may have a path prefix. The proxy is the one
    /// that `HTTPS_PROXY` and its relatives name.
    pub fn new(url: &str) -> Result<Self, Error> {
        Self::with_proxy_from(url, &Variables::from_env())
    }

    pub(crate) fn with_proxy_from(url: &str, variables: &Variables) -> Result<Self, Error> {
        let url = Url::of_hub(url).map_err(|problem| Error::setting("LANYARD_URL", problem))?;
        Ok(Self {
            proxy: Proxy::for_hub(&url, |name| variables.get(name))
                .map_err(unusable)?
                .map(Arc::new),
            url,
            trust: Arc::default(),
            resolver: None,
            allow_plaintext: false,
            needs_api_key: Arc::default(),
            timeout: Duration::from_secs(15),
        })
    }

    /// Trusts the certificates in this file, PEM or DER, as well as the system's. A server's own
    /// self-signed certificate will do.
    pub fn ca_file(mut self, path: impl Into<PathBuf>) -> Result<Self, Error> {
        self.trust = Arc::new(self.trust.with_file(path.into())?);
        Ok(self)
    }

    /// Also trusts the hub's own authority, for this hub's host alone. `ca_cert` is the value of
    /// `LANYARD_CA_CERT` in the env files that a hub with `--tls-auto` prints.
    pub fn ca_cert(mut self, ca_cert: &str) -> Result<Self, Error> {
        self.trust = Arc::new(self.trust.with_ca_cert(&self.url.host, ca_cert)?);
        Ok(self)
    }

    /// Goes through this CONNECT proxy, `http[s]://[user:password@]host:port`, whatever the
    /// environment says.
    pub fn proxy(mut self, url: &str) -> Result<Self, Error> {
        self.proxy = Some(Arc::new(Proxy::parse("the proxy's URL", url).map_err(unusable)?));
        Ok(self)
    }

    /// Connects directly, whatever the environment says.
    #[must_use]
    pub fn no_proxy(mut self) -> Self {
        self.proxy = None;
        self
    }

    /// Allows `http://` and `ws://` beyond loopback. Frames are still signed, but anyone on the way
    /// can read them, and an enrolment's secret too.
    #[must_use]
    pub fn allow_plaintext(mut self, allow: bool) -> Self {
        self.allow_plaintext = allow;
        self
    }

    /// How long each [`Stage`](crate::Stage) of a dial may take; 15 seconds by default.
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// Turns a host name and port into addresses, in place of the system's resolver. It is called on
    /// every dial, and may block.
    #[must_use]
    pub fn resolver(
        mut self,
        resolve: impl Fn(&str, u16) -> io::Result<Vec<SocketAddr>> + Send + Sync + 'static,
    ) -> Self {
        self.resolver = Some(Arc::new(resolve));
        self
    }

    /// Refuses plain text that would leave this machine unasked.
    pub(crate) fn check(&self) -> Result<(), Error> {
        let local = self.url.is_loopback() && self.proxy.iter().all(|p| p.url.is_loopback());
        if self.must_stay_local() && !local {
            let advice = "use https://, or set LANYARD_ALLOW_PLAINTEXT=true on a network you trust";
            let problem = format!("would cross the network unencrypted ({}); {advice}", self.url);
            return Err(Error::setting("LANYARD_URL", problem));
        }
        Ok(())
    }

    pub(super) fn must_stay_local(&self) -> bool {
        !self.url.secure && !self.allow_plaintext
    }

    /// The variables that would give this endpoint again, apart from the proxy.
    pub(crate) fn variables(&self) -> [(&'static str, Option<String>); 4] {
        [
            ("LANYARD_URL", Some(self.url.to_string())),
            ("LANYARD_CA_FILE", self.trust.file().map(|path| path.to_string_lossy().into_owned())),
            ("LANYARD_CA_CERT", self.trust.ca_cert()),
            ("LANYARD_ALLOW_PLAINTEXT", self.allow_plaintext.then(|| "true".into())),
        ]
    }
}

fn unusable(proxy: BadProxy) -> Error {
    Error::setting(proxy.setting, proxy.problem)
}

/// The base URL.
impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.url.fmt(f)
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Endpoint({})", self.url)
    }
}
