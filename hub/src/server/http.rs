//! One HTTP connection, from its TLS handshake until it closes or becomes an agent's socket.

use std::{
    convert::Infallible,
    net::SocketAddr,
    pin::pin,
    sync::{
        LazyLock,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use axum::{
    Router,
    body::{Body, HttpBody},
    extract::ConnectInfo,
    http::{HeaderValue, Request, StatusCode, header},
};
use futures_util::StreamExt;
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpStream;
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;

use super::tls::Tls;
use crate::base::{Lock, OverTls, PendingConnections, PendingSlot, Transport};

/// For the TLS handshake and the first request's headers together.
const FIRST_REQUEST: Duration = Duration::from_secs(10);
/// For each later request's headers. A proxy must be the one to close an idle connection, or a
/// request that it sends just then is lost. Caddy waits 2 minutes, and some balancers 10.
const KEEP_ALIVE: Duration = Duration::from_secs(620);
/// Some clients and proxies go by this, and otherwise by a guess.
static KEEP_ALIVE_HINT: LazyLock<HeaderValue> = LazyLock::new(|| {
    format!("timeout={}", KEEP_ALIVE.as_secs()).try_into().expect("it is plain text")
});
const MAX_HEADER_BYTES: usize = 32 << 10;

pub(super) async fn serve(
    pending: PendingConnections,
    closing: CancellationToken,
    router: Router,
    stream: TcpStream,
    peer: SocketAddr,
    tls: Option<Tls>,
) {
    let evicted = CancellationToken::new();
    let slot = Lock::new(Some(pending.enter(0, evicted.clone())));
    let asked = AtomicBool::new(false);

    let answer = |request: Request<Incoming>| {
        asked.store(true, Ordering::Relaxed);
        let mut request = request.map(|body| holding(body, slot.lock().take()));
        request.extensions_mut().insert(ConnectInfo(peer));
        if tls.is_some() {
            request.extensions_mut().insert(OverTls);
        }
        async {
            let Ok(mut response) = router.clone().oneshot(request).await;
            if response.body().size_hint().exact().is_some() {
                *slot.lock() = Some(pending.enter(0, evicted.clone()));
                if response.status() != StatusCode::SWITCHING_PROTOCOLS {
                    response.headers_mut().insert("keep-alive", KEEP_ALIVE_HINT.clone());
                }
            } else {
                response
                    .headers_mut()
                    .insert(header::CONNECTION, HeaderValue::from_static("close"));
            }
            Ok::<_, Infallible>(response)
        }
    };
    let visit = async {
        let transport = Transport::accept(stream, tls.as_ref().map(Tls::acceptor)).await?;
        let mut connection = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(KEEP_ALIVE)
                .max_buf_size(MAX_HEADER_BYTES)
                .serve_connection(TokioIo::new(transport), service_fn(answer))
                .with_upgrades()
        );
        let outcome = tokio::select! {
            outcome = &mut connection => outcome,
            () = closing.cancelled() => {
                connection.as_mut().graceful_shutdown();
                connection.await
            }
        };
        outcome.map_err(std::io::Error::other)
    };
    let dawdling = async {
        tokio::time::sleep(FIRST_REQUEST).await;
        if asked.load(Ordering::Relaxed) {
            std::future::pending().await
        }
    };
    tokio::select! {
        outcome = visit => if let Err(error) = outcome {
            tracing::debug!(%peer, %error, "an HTTP connection failed");
        },
        () = dawdling => {}
        () = evicted.cancelled() => {}
    }
}

/// A request keeps its slot until its body has been read, so one that trickles makes way too.
fn holding(body: Incoming, slot: Option<PendingSlot>) -> Body {
    if body.is_end_stream() {
        return Body::empty();
    }
    Body::from_stream(Body::new(body).into_data_stream().inspect(move |_| _ = &slot))
}
