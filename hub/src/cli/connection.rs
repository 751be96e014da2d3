//! Which hub the CLI talks to, and with which credential.

use std::{net::IpAddr, path::Path, time::Duration};

use lanyard_protocol::{ApiKey, CredentialKind};
use lanyard_settings::{Proxy, env_file::variable_in, text, text_file};
use reqwest::{Url, header::HeaderValue};
use zeroize::Zeroizing;

use crate::{
    failure::{Failure, Result},
    local::{self, LocalHub},
    options::Options,
    saved_login::SavedLogin,
    trust::{self, OwnAuthorities, Trust},
};

/// A way to the hub. It is found anew after a failure, since a local hub can come back elsewhere.
pub struct Connection {
    pub http: reqwest::Client,
    pub base: Url,
    /// The base URL to give to agents.
    pub public_url: String,
    pub credential: Option<Zeroizing<String>>,
    pub is_saved_login: bool,
    pub is_loopback_only: bool,
    /// What to look at when no connection can be made.
    proxy: Option<Proxy>,
    trusted: OwnAuthorities,
}

impl Connection {
    pub fn find(options: &Options, data_dir: Option<&Path>) -> Result<Self> {
        let given = options.hub_url.as_deref().map(base_url).transpose()?;
        let credential = given_credential(options)?;
        let saved = SavedLogin::find().filter(|_| credential.is_none());
        let saved = saved.and_then(|saved| Some((base_url(&saved.url).ok()?, saved)));
        // A login chooses the hub unless a URL or a data directory does.
        let usual_dir = data_dir == local::default_data_dir().as_deref();
        let given = given.or_else(|| Some(saved.as_ref().filter(|_| usual_dir)?.0.clone()));
        let local = data_dir
            .ok_or_else(|| {
                Failure::usage("set LANYARD_URL or LANYARD_DATA_DIR to say where the hub is")
            })
            .and_then(|dir| Ok((dir, LocalHub::find(dir)?)));
        let (dir, hub) = match (given, local) {
            (Some(url), Ok((dir, hub))) if credential.is_none() && is_known_as(&hub, &url) => {
                (dir, hub)
            }
            (Some(url), _) => {
                let Some((_, saved)) = saved.filter(|(own, _)| *own == url) else {
                    return Self::remote(options, url, credential);
                };
                let remote =
                    Self::remote(&saved.completing(options), url, Some(saved.token.into()));
                return Ok(Self { is_saved_login: true, ..remote? });
            }
            (None, local) => local?,
        };
        let saved = saved.filter(|(url, _)| is_known_as(&hub, url));
        let is_saved_login = saved.is_some();
        let credential = match credential.or(saved.map(|(_, saved)| saved.token.into())) {
            None => admin_key(dir)?,
            given => given,
        };
        let base = base_url(&hub.url)?;
        let trust = match &hub.tls_cert {
            Some(file) => trust::exactly(file)?,
            None => {
                trust::with_hubs_own(Trust::nobody(), &hub_url(&hub.url)?, hub.ca_cert.as_deref())?
            }
        };
        Ok(Self {
            http: client(trust, None)?,
            base,
            public_url: hub.public_url.unwrap_or(hub.url),
            credential,
            is_saved_login,
            is_loopback_only: hub.is_loopback_only,
            proxy: None,
            trusted: OwnAuthorities::default(),
        })
    }

    fn remote(options: &Options, base: Url, credential: Option<Zeroizing<String>>) -> Result<Self> {
        let secure = base.scheme() == "https";
        if !secure && !is_loopback(&base) && !options.allow_plaintext {
            return Err(Failure::usage(format!(
                "{base} would carry the credential unencrypted; use https://, or pass --allow-plaintext"
            )));
        }
        let (proxy, ca_cert) = (proxy_for(&base)?, options.ca_cert.as_deref());
        let trust = match secure || proxy.as_ref().is_some_and(|proxy| proxy.url.secure) {
            true => trust::authorities(options.ca_file.as_deref())?,
            false => Trust::nobody(),
        };
        let trust = trust::with_hubs_own(trust, &hub_url(base.as_str())?, ca_cert)?;
        Ok(Self {
            http: client(trust, proxy.as_ref())?,
            public_url: base.as_str().trim_end_matches('/').into(),
            base,
            credential,
            is_saved_login: false,
            is_loopback_only: false,
            proxy,
            trusted: OwnAuthorities { file: options.ca_file.clone(), has_hubs: ca_cert.is_some() },
        })
    }

    /// What to add to the cause of a failure to connect: nothing, or `; ` and advice.
    pub fn advice(&self, error: &reqwest::Error) -> String {
        let certificate = trust::advice(error, &self.trusted);
        let proxy = self.proxy.as_ref().map(|Proxy { url, setting, .. }| {
            format!("the way there is through the proxy {url} ({setting})")
        });
        certificate.into_iter().chain(proxy).map(|advice| format!("; {advice}")).collect()
    }
}

fn proxy_for(base: &Url) -> Result<Option<Proxy>> {
    if is_loopback(base) {
        return Ok(None);
    }
    let variable = |name: &str| Some(std::env::var_os(name)?.to_string_lossy().into_owned());
    Proxy::for_hub(&hub_url(base.as_str())?, variable)
        .map_err(|bad| Failure::usage(format!("{} {}", bad.setting, bad.problem)))
}

fn client(trust: Trust, proxy: Option<&Proxy>) -> Result<reqwest::Client> {
    let build = || -> std::result::Result<_, Box<dyn std::error::Error>> {
        let mut builder = reqwest::Client::builder()
            .tls_backend_preconfigured(trust.config()?)
            .user_agent(concat!("lanyard/", env!("CARGO_PKG_VERSION")))
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(Duration::from_secs(10))
            // reqwest would read the variables by rules of its own.
            .no_proxy();
        if let Some(Proxy { url, authorization, .. }) = proxy {
            let mut proxy = reqwest::Proxy::all(url.to_string())?;
            if let Some(login) = authorization {
                proxy = proxy.custom_http_auth(HeaderValue::from_str(login)?);
            }
            builder = builder.proxy(proxy);
        }
        Ok(builder.build()?)
    };
    build().map_err(|error| Failure::new(format!("cannot set up HTTP: {error}")))
}

/// Takes the forms that agents take, so that one `LANYARD_URL` serves both.
fn base_url(given: &str) -> Result<Url> {
    // This turns an international name into ASCII.
    let ascii = Url::parse(text::unwrap(given));
    let url = hub_url(ascii.as_ref().map_or(given, Url::as_str))?;
    Url::parse(&url.to_string()).map_err(|error| wrong_url(&format!("is not valid: {error}")))
}

fn hub_url(given: &str) -> Result<lanyard_settings::Url> {
    lanyard_settings::Url::of_hub(given).map_err(wrong_url)
}

fn wrong_url(problem: &str) -> Failure {
    Failure::usage(format!("the hub's URL (--url, LANYARD_URL) {problem}"))
}

/// Names below `localhost` do not count, since the CLI does not check what they resolve to.
pub fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.to_canonical().is_loopback())
}

/// If so, requests go to where the hub listens, and not to `url`.
fn is_known_as(hub: &LocalHub, url: &Url) -> bool {
    let by_name = hub.url.replace("//127.0.0.1:", "//localhost:");
    let names = [Some(&hub.url), Some(&by_name), hub.public_url.as_ref()];
    names.into_iter().flatten().any(|name| base_url(name).is_ok_and(|name| name == *url))
}

fn given_credential(options: &Options) -> Result<Option<Zeroizing<String>>> {
    if let Some(path) = &options.api_key_file {
        return key_file(path).map(Some);
    }
    let variable = std::env::var_os("LANYARD_API_KEY").filter(|text| !text.is_empty());
    variable.map(|text| credential(&text.to_string_lossy(), "LANYARD_API_KEY")).transpose()
}

/// On a shared database only the first node has one.
fn admin_key(dir: &Path) -> Result<Option<Zeroizing<String>>> {
    let path = dir.join(local::ADMIN_KEY);
    path.exists().then(|| key_file(&path)).transpose()
}

fn key_file(path: &Path) -> Result<Zeroizing<String>> {
    let contents = read_key_file(path)?;
    credential(variable_in(&contents, "LANYARD_API_KEY").unwrap_or(&contents), &text::path(path))
}

pub fn read_key_file(path: &Path) -> Result<Zeroizing<String>> {
    // People do put the key where its file's name belongs.
    text_file::read(path)
        .map_err(|error| Failure::new(format!("cannot read {}: {error}", text::path(path))))
}

/// An API key, or the JWT of a login. Damage is named here, before anything is sent.
fn credential(text: &str, source: &str) -> Result<Zeroizing<String>> {
    let text = text::unwrap(text).trim_matches(['"', '\'']);
    let is_jwt = CredentialKind::of(text).is_none()
        && text.split('.').count() == 3
        && text.bytes().all(|byte| byte.is_ascii_graphic());
    match text.parse::<ApiKey>() {
        Err(error) if !is_jwt => Err(Failure::new(format!("{source} {error}"))),
        _ => Ok(Zeroizing::new(text.to_owned())),
    }
}

#[cfg(test)]
mod tests {
    use tokio::{
        io::{AsyncBufReadExt, BufReader},
        net::TcpListener,
    };

    use super::*;

    #[test]
    fn a_hubs_url_may_be_spelt_as_for_an_agent_or_with_an_international_name() {
        let base = |given| base_url(given).unwrap().to_string();
        assert_eq!(base("“WSS://Hub.test:443/fleet/v1/connect”\r"), "https://hub.test/fleet");
        assert_eq!(base("https://bücher.test"), "https://xn--bcher-kva.test/");
    }

    #[tokio::test]
    async fn the_proxy_gets_its_login_for_a_tunnel_and_for_plain_http() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let proxy = Proxy::parse("HTTPS_PROXY", &format!("me:p%23ss@{address}")).unwrap();
        let http = client(Trust::nobody(), Some(&proxy)).unwrap();
        for scheme in ["https", "http"] {
            let login = async {
                let mut head = BufReader::new(listener.accept().await.unwrap().0).lines();
                loop {
                    let line = head.next_line().await.unwrap().unwrap();
                    if line.is_empty() || line.to_lowercase().starts_with("proxy-authorization") {
                        return line;
                    }
                }
            };
            let (_, login) = tokio::join!(http.get(format!("{scheme}://{address}")).send(), login);
            assert!(login.ends_with(": Basic bWU6cCNzcw=="), "{scheme}: {login}");
        }
    }
}
