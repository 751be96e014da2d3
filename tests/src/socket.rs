//! A bare WebSocket to `/v1/connect`, which sends whatever it is told to.

use futures_util::{SinkExt, StreamExt};
use tokio::net::TcpStream;
use tokio_tungstenite::{
    WebSocketStream, client_async,
    tungstenite::{Error, Message, client::IntoClientRequest, http::HeaderName},
};

use crate::{Reply, within};

#[derive(Debug)]
pub struct Socket(pub WebSocketStream<TcpStream>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Incoming {
    Frame(Vec<u8>),
    /// With the close code, if one came.
    Closed(Option<u16>),
}

impl Socket {
    /// Upgrades as an agent does. The error is the hub's refusal.
    pub async fn open(url: &str, token: &str) -> Result<Self, Box<Reply>> {
        let bearer = format!("Bearer {token}");
        let protocol = ("sec-websocket-protocol", lanyard_protocol::SUBPROTOCOL);
        Self::open_with(url, &[("authorization", &bearer), protocol]).await
    }

    /// As a proxy does for an agent at `address`. The hub must trust it.
    pub(crate) async fn open_from(url: &str, token: &str, address: &str) -> Self {
        let protocol = ("sec-websocket-protocol", lanyard_protocol::SUBPROTOCOL);
        let headers = [("x-api-key", token), protocol, ("x-forwarded-for", address)];
        Self::open_with(url, &headers)
            .await
            .unwrap_or_else(|reply| panic!("refused: {}", reply.text))
    }

    /// Upgrades with these headers alone. `url` is an `http://` base URL.
    pub async fn open_with(url: &str, headers: &[(&str, &str)]) -> Result<Self, Box<Reply>> {
        let url = format!("{}/v1/connect", url.replacen("http", "ws", 1));
        let mut request = url.into_client_request().expect("a URL");
        for (name, value) in headers {
            let name = HeaderName::try_from(*name).expect("a header name");
            request.headers_mut().append(name, value.parse().expect("a header value"));
        }
        let address = request.uri().authority().expect("a host and port").to_string();
        let stream = TcpStream::connect(address).await.expect("the hub takes connections");
        stream.set_nodelay(true).expect("TCP_NODELAY");
        match within("the upgrade", client_async(request, stream)).await {
            Ok((socket, _)) => Ok(Self(socket)),
            Err(Error::Http(response)) => {
                let (head, body) = response.into_parts();
                let (line, status) = ("GET /v1/connect".into(), head.status.as_u16());
                Err(Box::new(Reply::new(line, status, head.headers, body.unwrap_or_default())))
            }
            Err(error) => panic!("the upgrade failed: {error}"),
        }
    }

    /// Sends one binary message, and says whether the socket took it.
    pub async fn send(&mut self, frame: Vec<u8>) -> bool {
        self.0.send(Message::binary(frame)).await.is_ok()
    }

    /// Safe to cancel.
    pub async fn receive(&mut self) -> Incoming {
        within("a frame or a close", async {
            loop {
                match self.0.next().await {
                    Some(Ok(Message::Binary(frame))) => return Incoming::Frame(frame.into()),
                    Some(Ok(Message::Close(close))) => {
                        let _ = self.0.flush().await;
                        return Incoming::Closed(close.map(|close| close.code.into()));
                    }
                    Some(Ok(Message::Text(text))) => panic!("the hub sent text: {text}"),
                    Some(Ok(_)) => {}
                    Some(Err(_)) | None => return Incoming::Closed(None),
                }
            }
        })
        .await
    }

    /// Expects a frame.
    pub async fn frame(&mut self) -> Vec<u8> {
        match self.receive().await {
            Incoming::Frame(frame) => frame,
            Incoming::Closed(code) => panic!("closed with {code:?} where a frame was due"),
        }
    }

    /// Reads on to the close, and returns its code.
    pub async fn closed(&mut self) -> Option<u16> {
        loop {
            if let Incoming::Closed(code) = self.receive().await {
                return code;
            }
        }
    }
}
