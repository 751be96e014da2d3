//! What a new agent is told of the hub, and whether that will work on another machine.

use lanyard_settings::Url;

use crate::{api::Api, authority, failure::Result, output::Output};

const TO_OPEN: &str = "start the hub with --listen 0.0.0.0:7420 --public-url https://HOST:7420 \
                       --tls-auto, where HOST is its name or address";

pub struct WayIn {
    /// The first lines of an env file.
    variables: Vec<String>,
    warning: Option<String>,
}

impl WayIn {
    /// Call it before asking for a secret, which the hub shows only once.
    pub async fn find(api: &Api) -> Result<Self> {
        let url = api.public_url()?;
        let mut variables = vec![format!("LANYARD_URL={url}")];
        variables.extend(authority::ca_cert(api).await?.map(|it| format!("LANYARD_CA_CERT={it}")));
        Ok(Self { variables, warning: warning(&url, api.is_loopback_only()?) })
    }

    /// An env file that ends with `credential`.
    pub fn with(&self, credential: impl IntoIterator<Item = String>) -> Vec<String> {
        self.variables.iter().cloned().chain(credential).collect()
    }

    pub fn warn(&self, out: Output) {
        if let Some(warning) = &self.warning {
            out.hint(&format!("warning: {warning}."));
        }
    }
}

fn warning(given: &str, is_loopback_only: bool) -> Option<String> {
    let url = Url::of_hub(given).ok()?;
    if url.is_loopback() || url.ip().is_some_and(|ip| ip.is_unspecified()) {
        Some(format!("{given} works only on this machine. For agents elsewhere, {TO_OPEN}"))
    } else if is_loopback_only {
        Some(format!(
            "the hub listens only on loopback, so {given} needs a proxy on this machine, named in \
             --trusted-proxies. Without one, {TO_OPEN}"
        ))
    } else if !url.secure {
        Some(format!(
            "agents refuse {given}, which is not encrypted, unless they have \
             LANYARD_ALLOW_PLAINTEXT=true. For TLS, {TO_OPEN}"
        ))
    } else {
        None
    }
}
