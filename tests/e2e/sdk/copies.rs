//! An agent whose memory was copied, or reverted to a snapshot.
//!
//! The SDK plays the copy. It first dials a stand-in for the hub, which so learns who it is. A raw
//! agent then plays the original under that identity, while the copy is kept from the hub.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Instant,
};

use futures_util::{SinkExt, StreamExt};
use lanyard_agent::{Agent, Builder, Spool};
use lanyard_protocol::{CloseCode, CommandRef, HubHandshake, Introduction, Message};
use lanyard_tests::{Hub, Minted, Proxy, RawAgent, eventually, json, random, temp_dir, within};
use tokio::net::TcpListener;

use super::{ask, builder, deliver, fleet, send, stage};

struct Snapshot {
    hub: Hub,
    web: Minted,
    copy: Agent,
    /// How often the copy has run the command `count`.
    runs: Arc<AtomicUsize>,
    hello: Introduction,
    proxy: Proxy,
}

impl Snapshot {
    async fn take(set_up: impl FnOnce(Builder) -> Builder) -> Self {
        let (hub, web) = fleet().await;
        let stand_in = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let proxy = Proxy::to(stand_in.local_addr().unwrap()).await;
        let runs = Arc::new(AtomicUsize::new(0));
        let counter = runs.clone();
        let copy = set_up(builder(&proxy.url(), &web)).on_command("count", move |(): ()| {
            std::future::ready(Ok(counter.fetch_add(1, Ordering::Relaxed)))
        });
        let copy = copy.start().await.unwrap();

        let mut socket = stage::upgrade(&stand_in).await;
        let (handshake, challenge) = HubHandshake::start(&web.secret.parse().unwrap(), random());
        socket.send(challenge.into()).await.unwrap();
        let hello = within("a hello", socket.next()).await.unwrap().unwrap().into_data();
        let (_, hello) = handshake.accept(&hello, Instant::now()).unwrap();
        proxy.refuse();
        Self { hub, web, copy, runs, hello, proxy }
    }

    /// The original's connection of this number. The snapshot was taken during its first.
    async fn original(&self, dial: u64) -> RawAgent {
        let mut hello = self.hello.clone();
        hello.dial = Some(dial);
        let mut original = RawAgent::connect_as(self.hub.url(), &self.web, hello).await;
        original.stream = self.hello.stream.unwrap();
        original
    }

    fn let_copy_dial(&self) {
        self.proxy.retarget(self.hub.address());
        self.proxy.resume();
    }
}

#[tokio::test]
async fn events_of_both_lives_are_stored_however_many_each_has() {
    for (after, has_spool) in [("d", false), ("def", false), ("defg", false), ("defg", true)] {
        let spool = temp_dir();
        let snapshot =
            Snapshot::take(|it| if has_spool { it.spool(Spool::new(spool.path())) } else { it })
                .await;
        snapshot.original(1).await.emit_all("n", &["a", "b", "c"].map(|it| json!(it))).await;
        let mut receipts = Vec::new();
        for letter in after.chars() {
            receipts.push(snapshot.copy.emit("n", &letter).await.unwrap());
        }
        snapshot.let_copy_dial();
        for receipt in receipts {
            within("its acknowledgement", receipt.acknowledged()).await.unwrap();
        }
        let expected = Vec::from_iter("abc".chars().chain(after.chars()).map(|it| json!(it)));
        assert_eq!(snapshot.hub.event_data().await, expected);
    }
}

#[tokio::test]
async fn command_that_started_after_the_snapshot_does_not_run_again() {
    // The original may or may not have connected again before it was reverted.
    for dial in [1, 2] {
        let snapshot = Snapshot::take(|it| it).await;
        let (hub, mut original) = (&snapshot.hub, snapshot.original(dial).await);
        let id = send(hub, "count").await;
        original.expect_command().await;
        original.send(&Message::Started(CommandRef::new(&id))).await;
        original.emit("barrier", &json!(1)).await;
        drop(original);

        snapshot.let_copy_dial();
        assert_eq!(hub.wait_command(&id, "interrupted").await["attempts"], 1);
        assert_eq!(ask(hub, json!({"name": "count"})).await["state"], "succeeded");
        assert_eq!(snapshot.runs.load(Ordering::Relaxed), 1);
        assert!(hub.agent("web-1").await["cloned_at"].is_null());
    }
}

#[tokio::test]
async fn two_live_copies_are_flagged_as_a_clone() {
    let snapshot = Snapshot::take(|it| it).await;
    let mut original = snapshot.original(2).await;
    snapshot.let_copy_dial();
    original.expect_bye(CloseCode::REPLACED).await;
    deliver(&snapshot.copy, 1).await;

    let mut hello = snapshot.hello.clone();
    hello.dial = Some(3);
    let (mut original, hello) =
        RawAgent::challenged(snapshot.hub.url(), &snapshot.web, hello).await;
    original.socket.send(hello).await;
    eventually("the flag", async || snapshot.hub.agent("web-1").await["cloned_at"].is_string())
        .await;
}
