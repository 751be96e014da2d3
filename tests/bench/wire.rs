//! The WebSocket under the bare clients of both servers.

use std::{net::SocketAddr, sync::Arc};

use futures_util::{SinkExt, StreamExt};
use lanyard_tests::Port;
use rustls::client::Resumption;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
};
use tokio_rustls::TlsConnector;
use tokio_tungstenite::{
    WebSocketStream, client_async_with_config,
    tungstenite::{Bytes, Message, client::IntoClientRequest, protocol::WebSocketConfig},
};

use crate::{lab::Lab, side::Side};

#[derive(Clone)]
pub struct Address {
    socket: SocketAddr,
    tls: Option<TlsConnector>,
}

impl Address {
    pub fn new(lab: &Lab, side: Side, port: &Port) -> Self {
        let tls = side.is_tls().then(|| {
            let mut config = lab.certificates.client_config();
            // Agents are machines of their own, which share no session tickets.
            config.resumption = Resumption::disabled();
            Arc::new(config).into()
        });
        Self { socket: port.address(), tls }
    }

    pub fn url(&self) -> String {
        format!("{}://{}", if self.tls.is_some() { "https" } else { "http" }, self.socket)
    }
}

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

pub struct Wire(WebSocketStream<Box<dyn Stream>>);

impl Wire {
    pub async fn open(address: &Address, path: &str, headers: &[(&'static str, &str)]) -> Self {
        let tcp = TcpStream::connect(address.socket).await.expect("the server takes connections");
        tcp.set_nodelay(true).expect("TCP_NODELAY");
        let stream: Box<dyn Stream> = match &address.tls {
            Some(tls) => {
                Box::new(tls.connect(address.socket.ip().into(), tcp).await.expect("TLS opens"))
            }
            None => Box::new(tcp),
        };
        let mut request =
            format!("ws://{}{path}", address.socket).into_client_request().expect("a URL");
        for (name, value) in headers {
            request.headers_mut().insert(*name, value.parse().expect("a header value"));
        }
        // The default is 128 KiB, which each connection would allocate and each read would clear.
        let config = WebSocketConfig::default().read_buffer_size(4 << 10);
        let upgrade = client_async_with_config(request, stream, Some(config)).await;
        Self(upgrade.expect("the server takes the upgrade").0)
    }

    pub async fn send(&mut self, bytes: Vec<u8>) {
        self.0.send(Message::binary(bytes)).await.expect("the connection is open");
    }

    /// Safe to cancel.
    pub async fn receive(&mut self) -> Bytes {
        self.next().await.expect("the connection is open")
    }

    /// `None` once the server has closed the WebSocket.
    pub async fn next(&mut self) -> Option<Bytes> {
        loop {
            match self.0.next().await?.ok()? {
                Message::Binary(bytes) => return Some(bytes),
                Message::Close(_) => return None,
                _ => {}
            }
        }
    }
}
