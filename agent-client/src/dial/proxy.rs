//! Asking a CONNECT proxy for a tunnel.

use lanyard_settings::{Proxy, Url};

use super::{http, stream::Stream};
use crate::{Failure, Stage};

pub(super) async fn tunnel(proxy: &Proxy, stream: &mut Stream, hub: &Url) -> Result<(), Failure> {
    let Proxy { url, setting, authorization } = proxy;
    let target = hub.host_and_port();
    let login = authorization.as_ref().map(|login| format!("Proxy-Authorization: {login}\r\n"));
    let login = login.unwrap_or_default();
    let request = format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n{login}\r\n");
    let status = http::exchange_heads(stream, request.as_bytes()).await.map(|r| r.status);
    let problem = match status {
        Ok(200..300) => return Ok(()),
        Ok(401 | 407) if login.is_empty() => {
            format!("wants a login; put it in {setting} as http://user:password@host:port")
        }
        Ok(401 | 407) => format!("refused the user name and password in {setting}"),
        Ok(status) => format!(
            "answered {status} when asked for a tunnel to {target}; have it allow that, or add the hub to NO_PROXY"
        ),
        Err(error) => format!("gave no HTTP answer: {error}; check {setting}"),
    };
    Err(Failure::new(Stage::Proxy, format!("{url} {problem}")))
}
