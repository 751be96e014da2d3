//! What one client that misbehaves in every way at once costs the hub and an honest agent.

use std::time::{Duration, Instant};

use lanyard_protocol::{Introduction, Message};
use lanyard_tests::{Minted, RawAgent, json, random};
use tokio::{
    io::AsyncWriteExt,
    net::TcpStream,
    task::{JoinSet, yield_now},
    time::sleep,
};

use super::Figures;
use crate::{
    hub::{Hub, echoing},
    lab::Lab,
    meter::resident_kib,
    results::Sample,
    side::Side,
};

pub async fn trial(lab: &mut Lab, trickling: usize) -> Figures {
    let store = lab.store(Side::Hub, 5).await;
    let hub = Hub::start_with(lab, Side::Hub, &store, &["--event-max-bytes", "256MiB"]).await;
    let honest = &store.agents[..1];
    let _agent = hub.connect(honest, echoing).await;
    let memory = || resident_kib(hub.process.id()) / 1024.0;
    let mut figures = vec![("Memory before, MiB", memory())];

    let (url, mut rogues) = (hub.address.url(), JoinSet::new());
    let rogue = |index: usize| store.agents[index].clone();
    rogues.spawn(never_say_hello(url.clone(), rogue(1)));
    rogues.spawn(never_read(url.clone(), rogue(2)));
    rogues.spawn(flood(url.clone(), rogue(3)));
    rogues.spawn(claim_four_gibibytes(url.clone(), rogue(4)));
    for _ in 0..trickling {
        rogues.spawn(trickle(url.clone()));
    }

    let mut times = Sample::default();
    for name in ["Most memory in the first half, MiB", "Most memory in the second half, MiB"] {
        let (half, mut most) = (Instant::now(), 0_f64);
        while half.elapsed() < lab.idle {
            let started = Instant::now();
            hub.api.echo(&honest[0], "hello").await;
            times.add_millis(started.elapsed());
            most = most.max(memory());
            sleep(Duration::from_millis(20)).await;
        }
        figures.push((name, most));
    }
    assert!(rogues.try_join_next().is_none(), "the misbehaviour went on to the end");
    figures.push(("An honest agent's command, median, ms", times.median()));
    figures.push(("An honest agent's command, slowest, ms", times.most()));
    figures
}

async fn trickle(url: String) {
    loop {
        let stream = TcpStream::connect(url.trim_start_matches("http://")).await;
        let mut stream = stream.expect("the hub takes connections");
        let mut piece = &b"GET /v1/connect HTTP/1.1\r\nCookie: "[..];
        while stream.write_all(piece).await.is_ok() {
            piece = b"x";
            sleep(Duration::from_secs(1)).await;
        }
    }
}

async fn never_say_hello(url: String, agent: Minted) {
    let mut mute: Vec<_> = (0..200).map(|_| None).collect();
    for index in (0..mute.len()).cycle() {
        mute[index] = Some(RawAgent::challenged(&url, &agent, Introduction::new(random())).await);
        sleep(Duration::from_millis(10)).await;
    }
}

async fn never_read(url: String, agent: Minted) {
    loop {
        let mut raw = RawAgent::connect(&url, &agent).await;
        while raw.send(&Message::Ping).await {
            yield_now().await;
        }
    }
}

async fn flood(url: String, agent: Minted) {
    let data = [json!("x".repeat(64 << 10))];
    loop {
        let mut raw = RawAgent::connect(&url, &agent).await;
        while raw.send_events("flood", &data).await {
            yield_now().await;
        }
    }
}

async fn claim_four_gibibytes(url: String, agent: Minted) {
    let header = [&[0x82, 0xff][..], &(4_u64 << 30).to_be_bytes(), &[0; 4]].concat();
    loop {
        let mut raw = RawAgent::connect(&url, &agent).await;
        raw.socket.0.get_mut().write_all(&header).await.expect("the connection is open");
        raw.socket.closed().await;
        sleep(Duration::from_millis(10)).await;
    }
}
