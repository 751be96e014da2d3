//! nats-server on the servers' core, and as much of a client as the scenarios need.

use std::{fs, io::Write, ops::Range};

use lanyard_tests::{Port, Process, Value, json, temp_dir, tool};
use tempfile::TempDir;

use crate::{
    lab::Lab,
    meter::Meter,
    side::Side,
    wire::{Address, Wire},
};

const TOKEN: &str = "a-token-for-the-benchmark-alone";

pub struct Nats {
    pub process: Process,
    pub address: Address,
    /// For its own protocol, and for WebSockets.
    ports: [Port; 2],
    _dir: TempDir,
}

impl Nats {
    /// Without JetStream, which would only add to its memory.
    pub async fn start(lab: &Lab, side: Side) -> Self {
        Self::launch(lab, side, json!("disabled")).await
    }

    /// Each of `streams` is on file, and takes the subjects below its name.
    pub async fn with_jetstream(lab: &Lab, side: Side, streams: &[&str]) -> Self {
        let mut jetstream = json!({"store_dir": "."});
        if side == Side::NatsSync {
            jetstream["sync_interval"] = "always".into();
        }
        let nats = Self::launch(lab, side, jetstream).await;
        for name in streams {
            let stream =
                json!({"name": name, "subjects": [format!("{name}.*")], "storage": "file"});
            nats.administer(&format!("STREAM.CREATE.{name}"), &stream.to_string()).await;
        }
        nats
    }

    async fn launch(lab: &Lab, side: Side, jetstream: Value) -> Self {
        let (dir, ports) = (temp_dir(), [Port::reserve(), Port::reserve()]);
        // The time-outs are longer than the default 2 s, which a storm of connections can pass.
        let mut config = json!({
            "listen": ports[0].address(),
            "authorization": {"token": TOKEN, "timeout": 30},
            "websocket": {"listen": ports[1].address(), "handshake_timeout": "30s"},
            "jetstream": jetstream,
        });
        if side.is_tls() {
            let (certificate, key) = (&lab.certificates.certificate, &lab.certificates.key);
            config["websocket"]["tls"] = json!({"cert_file": certificate, "key_file": key});
        } else {
            config["websocket"]["no_tls"] = true.into();
        }
        fs::write(dir.path().join("nats.conf"), format!("{config:#}\n")).expect("a temporary file");
        let program = lab.core.run(&tool("nats-server")).current_dir(dir.path());
        let process = program.args(["--config", "nats.conf"]).spawn();
        process.line_with("Server is ready").await;
        Self { process, address: Address::new(lab, side, &ports[1]), ports, _dir: dir }
    }

    /// The URL of its own protocol, and the token.
    pub fn login(&self) -> [String; 2] {
        [format!("nats://{}", self.ports[0].address()), TOKEN.into()]
    }

    pub fn meter(&self) -> Meter {
        Meter::start(vec![self.process.id()])
    }

    pub async fn stored(&self, stream: &str) -> u64 {
        let info = self.administer(&format!("STREAM.INFO.{stream}"), "").await;
        info["state"]["messages"].as_u64().expect("a count")
    }

    pub async fn administer(&self, action: &str, body: &str) -> Value {
        let mut client = NatsClient::connect(&self.address).await;
        client.subscribe("admin").await;
        client.queue(&format!("$JS.API.{action} admin"), body.as_bytes());
        client.flush().await;
        let answer: Value = serde_json::from_slice(client.message().await).expect("JSON");
        assert!(answer.get("error").is_none(), "{answer}");
        answer
    }
}

/// Whether JetStream says with `message` that it has stored what was published.
pub fn is_acknowledgement(message: &[u8]) -> bool {
    message.starts_with(br#"{"stream""#)
}

/// Sends all that is queued as one WebSocket message, and parses in place.
pub struct NatsClient {
    wire: Wire,
    outgoing: Vec<u8>,
    incoming: Vec<u8>,
    parsed: usize,
}

enum Operation {
    Info,
    Pong,
    /// Where its payload is in `incoming`.
    Message(Range<usize>),
}

impl NatsClient {
    /// Returns once the server has accepted the token.
    pub async fn connect(address: &Address) -> Self {
        let wire = Wire::open(address, "/", &[]).await;
        let mut client = Self { wire, outgoing: Vec::new(), incoming: Vec::new(), parsed: 0 };
        assert!(matches!(client.operation().await, Operation::Info), "NATS begins with INFO");
        let options = json!({"verbose": false, "pedantic": false, "auth_token": TOKEN});
        client.outgoing.extend(format!("CONNECT {options}\r\n").bytes());
        client.ping().await;
        client
    }

    /// Waits for the answer.
    pub async fn ping(&mut self) {
        self.outgoing.extend(b"PING\r\n");
        self.flush().await;
        while !matches!(self.operation().await, Operation::Pong) {}
    }

    pub async fn subscribe(&mut self, subject: &str) {
        self.outgoing.extend(format!("SUB {subject} 1\r\n").bytes());
        self.ping().await;
    }

    /// `subjects` is a subject, and perhaps after a space the one to reply to.
    pub fn queue(&mut self, subjects: &str, payload: &[u8]) {
        write!(self.outgoing, "PUB {subjects} {}\r\n", payload.len()).expect("memory takes it");
        self.outgoing.extend_from_slice(payload);
        self.outgoing.extend_from_slice(b"\r\n");
    }

    pub async fn flush(&mut self) {
        if !self.outgoing.is_empty() {
            self.wire.send(std::mem::take(&mut self.outgoing)).await;
        }
    }

    /// The payload of the next message. Before it waits, it sends what is queued.
    pub async fn message(&mut self) -> &[u8] {
        loop {
            if let Operation::Message(payload) = self.operation().await {
                return &self.incoming[payload];
            }
        }
    }

    async fn operation(&mut self) -> Operation {
        loop {
            if let Some(operation) = self.parse() {
                return operation;
            }
            self.flush().await;
            let bytes = self.wire.receive().await;
            self.incoming.drain(..std::mem::take(&mut self.parsed));
            self.incoming.extend_from_slice(&bytes);
        }
    }

    fn parse(&mut self) -> Option<Operation> {
        loop {
            let rest = &self.incoming[self.parsed..];
            let line = &rest[..=rest.iter().position(|byte| *byte == b'\n')?];
            let after = self.parsed + line.len();
            let line = str::from_utf8(line).expect("a line of text").trim_end();
            let (operation, end) = match line.split(' ').next() {
                Some("MSG") => {
                    let size = line.rsplit(' ').next().and_then(|size| size.parse::<usize>().ok());
                    let end = after + size.expect("a size");
                    self.incoming.get(end + 1)?;
                    (Operation::Message(after..end), end + 2)
                }
                Some("INFO") => (Operation::Info, after),
                Some("PONG") => (Operation::Pong, after),
                Some("PING") => {
                    self.outgoing.extend(b"PONG\r\n");
                    self.parsed = after;
                    continue;
                }
                _ => panic!("NATS said: {line}"),
            };
            self.parsed = end;
            return Some(operation);
        }
    }
}
