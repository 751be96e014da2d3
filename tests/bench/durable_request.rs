//! A command's counterpart in JetStream: the request is stored before the responder gets it, and
//! the reply before the sender does.

use lanyard_tests::json;
use tokio::task::JoinSet;

use crate::{
    callers::{Call, Outcome},
    lab::Lab,
    nats::{Nats, NatsClient, is_acknowledgement},
    side::Side,
};

/// Two, so that requests and replies sync at the same time.
const STREAMS: [&str; 2] = ["requests", "replies"];

pub struct Exchange {
    pub nats: Nats,
    responders: JoinSet<()>,
}

pub struct Sender {
    end: End,
    text: String,
}

impl Exchange {
    pub async fn start(lab: &Lab) -> Self {
        let nats = Nats::with_jetstream(lab, Side::NatsSync, &STREAMS).await;
        Self { nats, responders: JoinSet::new() }
    }

    /// A sender of `text`, with a responder of its own that echoes.
    pub async fn sender(&mut self, text: &str) -> Sender {
        let ([requests, replies], index) = (STREAMS, self.responders.len());
        let mut responder = End::open(&self.nats, index, requests, replies).await;
        self.responders.spawn(async move {
            loop {
                let message = responder.client.message().await.to_vec();
                if !is_acknowledgement(&message) {
                    responder.publish(&message);
                }
            }
        });
        Sender { end: End::open(&self.nats, index, replies, requests).await, text: text.into() }
    }

    pub async fn expect_stored(&self, at_least: usize) {
        for stream in STREAMS {
            let stored = self.nats.stored(stream).await;
            assert!(stored >= at_least as u64, "{stored} of {at_least} {stream} are stored");
        }
    }
}

impl Call for Sender {
    /// Waits for the request's acknowledgement and for the reply.
    async fn call(&mut self) -> Outcome {
        self.end.publish(self.text.as_bytes());
        let mut replies = 0;
        for _ in 0..2 {
            let message = self.end.client.message().await;
            if !is_acknowledgement(message) {
                assert!(message == self.text.as_bytes(), "{}", String::from_utf8_lossy(message));
                replies += 1;
            }
        }
        assert_eq!(replies, 1, "replies to a request");
        Outcome::Done
    }
}

/// A client that consumes its subject of one stream, and publishes to its subject of the other.
struct End {
    client: NatsClient,
    subjects: String,
}

impl End {
    async fn open(nats: &Nats, index: usize, from: &str, to: &str) -> Self {
        let inbox = format!("inbox.{from}.{index}");
        let mut client = NatsClient::connect(&nats.address).await;
        client.subscribe(&inbox).await;
        // The cheapest consumer: it is pushed to, takes no acknowledgements and syncs no state.
        let config = json!({
            "filter_subject": format!("{from}.{index}"),
            "deliver_subject": inbox,
            "ack_policy": "none",
            "mem_storage": true,
        });
        let consumer = json!({"stream_name": from, "config": config});
        nats.administer(&format!("CONSUMER.CREATE.{from}"), &consumer.to_string()).await;
        Self { client, subjects: format!("{to}.{index} {inbox}") }
    }

    fn publish(&mut self, payload: &[u8]) {
        self.client.queue(&self.subjects, payload);
    }
}
