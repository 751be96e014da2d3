//! An agent whose memory was copied, or reverted to a snapshot.
//!
//! The SDK plays the copy. It first dials a stand-in for the hub, which so learns who it is. A raw
//! agent then plays the original under that identity, while the copy is kept from the hub.

use std::time::Instant;

use futures_util::{SinkExt, StreamExt};
use lanyard_protocol::{CloseCode, CommandRef, HubHandshake, Introduction, Message};
use lanyard_tests::{
    Hub, Minted, Proxy, RawAgent, Sdk, Value, eventually, json, random, temp_dir, within,
};
use tokio::net::TcpListener;

use super::{
    driver::{Driver, Setup},
    stage,
};
use crate::sdk::{ask, fleet, send};

scenarios! {
    events_of_both_lives_are_stored_however_many_each_has,
    command_that_started_after_the_snapshot_does_not_run_again,
    two_live_copies_are_flagged_as_a_clone,
}

struct Snapshot {
    hub: Hub,
    web: Minted,
    copy: Driver,
    hello: Introduction,
    proxy: Proxy,
}

impl Snapshot {
    async fn take(sdk: Sdk, set_up: impl FnOnce(Setup) -> Setup) -> Self {
        let (hub, web) = fleet().await;
        let stand_in = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let proxy = Proxy::to(stand_in.local_addr().unwrap()).await;
        let copy = set_up(Setup::new(sdk, &proxy.url(), &web)).start();

        let mut socket = stage::upgrade(&stand_in).await;
        let (handshake, challenge) = HubHandshake::start(&web.secret.parse().unwrap(), random());
        socket.send(challenge.into()).await.unwrap();
        let hello = within("a hello", socket.next()).await.unwrap().unwrap().into_data();
        let (_, hello) = handshake.accept(&hello, Instant::now()).unwrap();
        proxy.refuse();
        Self { hub, web, copy, hello, proxy }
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

    /// The original emits a, b and c, and the copy these letters.
    async fn assert_both_lives_are_stored(&self, letters: &str) {
        let values = |text: &str| Vec::from_iter(text.chars().map(|it| json!(it)));
        self.original(1).await.emit_all("n", &values("abc")).await;
        let emitted = self.copy.emit("n", Value::from(values(letters))).await;
        self.let_copy_dial();
        self.copy.acknowledged(emitted).await.unwrap();
        assert_eq!(self.hub.event_data().await, values(&format!("abc{letters}")));
    }
}

async fn events_of_both_lives_are_stored_however_many_each_has(sdk: Sdk) {
    for letters in ["d", "def", "defg"] {
        Snapshot::take(sdk, |it| it).await.assert_both_lives_are_stored(letters).await;
    }
}

#[tokio::test]
async fn events_in_the_rust_sdks_spool_move_to_the_new_stream_too() {
    let spool = temp_dir();
    let snapshot = Snapshot::take(Sdk::Rust, |it| it.option("spool", spool.path().to_str())).await;
    snapshot.assert_both_lives_are_stored("defg").await;
}

async fn command_that_started_after_the_snapshot_does_not_run_again(sdk: Sdk) {
    // The original may or may not have connected again before it was reverted.
    for dial in [1, 2] {
        let snapshot = Snapshot::take(sdk, |it| it).await;
        let (hub, mut original) = (&snapshot.hub, snapshot.original(dial).await);
        let id = send(hub, "hold").await;
        original.expect_command().await;
        original.send(&Message::Started(CommandRef::new(&id))).await;
        original.emit("barrier", &json!(1)).await;
        drop(original);

        snapshot.let_copy_dial();
        assert_eq!(hub.wait_command(&id, "interrupted").await["attempts"], 1);
        assert_eq!(ask(hub, json!({"name": "native"})).await["state"], "succeeded");
        assert!(snapshot.copy.commands("began").is_empty());
        assert!(hub.agent("web-1").await["cloned_at"].is_null());
    }
}

async fn two_live_copies_are_flagged_as_a_clone(sdk: Sdk) {
    let snapshot = Snapshot::take(sdk, |it| it).await;
    let mut original = snapshot.original(2).await;
    snapshot.let_copy_dial();
    original.expect_bye(CloseCode::REPLACED).await;
    snapshot.copy.deliver(1).await;

    let mut hello = snapshot.hello.clone();
    hello.dial = Some(3);
    let (mut original, hello) =
        RawAgent::challenged(snapshot.hub.url(), &snapshot.web, hello).await;
    original.socket.send(hello).await;
    eventually("the flag", async || snapshot.hub.agent("web-1").await["cloned_at"].is_string())
        .await;
}
