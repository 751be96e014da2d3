//! From a URL to an HTTP exchange with the hub: DNS, TCP, proxy and TLS, each under a time-out.

mod endpoint;
pub(crate) mod http;
mod proxy;
mod stream;
mod tcp;
mod tls;
mod trail;

use std::{sync::atomic::Ordering, time::Duration};

pub use endpoint::Endpoint;
pub(crate) use http::{Request, Response};
pub(crate) use stream::Stream;
pub use trail::Check;
pub(crate) use trail::Trail;

use crate::{Failure, Stage};

/// Sends `request` with `token` as its bearer, and again with `X-Api-Key` if the hub seems not to
/// have received the token.
pub(crate) async fn exchange(
    endpoint: &Endpoint,
    request: &Request<'_>,
    token: &str,
    trail: &mut Trail,
) -> Result<(Stream, Response), Failure> {
    let mut as_api_key = endpoint.needs_api_key.load(Ordering::Relaxed);
    loop {
        let mut stream = open(endpoint, trail).await?;
        let bytes = request.encode(&endpoint.url, token, as_api_key);
        let answer = async {
            http::exchange(&mut stream, &bytes).await.map_err(|error| {
                let advice = "check the scheme and port in LANYARD_URL";
                let message = format!("no HTTP answer from {}: {error}; {advice}", endpoint.url);
                Failure::new(Stage::Upgrade, message)
            })
        };
        let response = within(endpoint.timeout, Stage::Upgrade, "the hub", answer).await?;
        // A proxy drops `Authorization`, or puts a bearer of its own there.
        let unseen = response.status == 401
            && matches!(response.code(), Some("unauthenticated" | "invalid_credential"));
        if unseen && !as_api_key {
            as_api_key = true;
            continue;
        }
        if as_api_key && matches!(response.status, 101 | 200..300) {
            endpoint.needs_api_key.store(true, Ordering::Relaxed);
        }
        return Ok((stream, response));
    }
}

async fn open(endpoint: &Endpoint, trail: &mut Trail) -> Result<Stream, Failure> {
    let Endpoint { url, proxy, timeout, .. } = endpoint;
    let (first_hop, setting) = match proxy {
        Some(proxy) => (&proxy.url, proxy.setting),
        None => (url, "LANYARD_URL"),
    };
    let resolved = tcp::resolve(endpoint, first_hop, setting);
    let addresses = within(*timeout, Stage::Dns, "the resolver", resolved).await?;
    trail.pass(Stage::Dns, || format!("{} is {}", first_hop.host, tcp::list(&addresses)));

    let (socket, address) = tcp::connect(&addresses, *timeout, setting).await?;
    trail.pass(Stage::Tcp, || format!("connected to {address}"));
    let mut stream: Stream = Box::new(socket);

    if let Some(proxy) = proxy {
        let tunnel = async {
            if proxy.url.secure {
                let secured = endpoint.trust.secure(stream, &proxy.url.host).await;
                stream = secured.map_err(|tls| Failure::new(Stage::Proxy, tls.message))?;
            }
            proxy::tunnel(proxy, &mut stream, url).await.map(|()| stream)
        };
        stream = within(*timeout, Stage::Proxy, "the proxy", tunnel).await?;
        trail.pass(Stage::Proxy, || format!("tunnel through {} ({})", proxy.url, proxy.setting));
    } else {
        trail.pass(Stage::Proxy, || "none in use".into());
    }

    if url.secure {
        let secured = endpoint.trust.secure(stream, &url.host);
        stream = within(*timeout, Stage::Tls, "the server", secured).await?;
        trail.pass(Stage::Tls, || format!("the certificate is valid for {}", url.host));
    } else {
        trail.pass(Stage::Tls, || "not in use".into());
    }
    Ok(stream)
}

pub(crate) async fn within<T>(
    timeout: Duration,
    stage: Stage,
    peer: &str,
    step: impl Future<Output = Result<T, Failure>>,
) -> Result<T, Failure> {
    tokio::time::timeout(timeout, step).await.unwrap_or_else(|_| {
        Err(Failure::new(stage, format!("{peer} gave no answer in {timeout:?}")))
    })
}
