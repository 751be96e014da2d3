//! Power cuts at moments that the fault test would seldom hit.

use std::{fs, path::Path};

use lanyard_tests::{Disk, Hub, Program, Proxy, eventually, temp_dir};

fn holds(spool: &Path, text: &str) -> bool {
    let files = spool.read_dir().into_iter().flatten().flatten();
    let mut contents = files.filter_map(|file| fs::read(file.path()).ok());
    contents.any(|bytes| String::from_utf8_lossy(&bytes).contains(text))
}

#[tokio::test]
async fn new_spool_of_a_killed_process_is_synced_by_the_next() {
    let hub = Hub::start().await;
    let (web, proxy, dir) = (hub.mint("web-1").await, Proxy::to(hub.address()).await, temp_dir());
    let (disk, spool) = (Disk::at(dir.path()), dir.path().join("var/lib/spool"));
    let emit = |url: &str| {
        let program = Program::built("lanyard-agent").args(["emit", "tick", "--spool"]).arg(&spool);
        program.envs(web.env(url)).envs(disk.env())
    };
    proxy.stall();

    let mut first = emit(&proxy.url()).spawn();
    first.write("\"precious\"\n");
    eventually("it is spooled", async || holds(&spool, "precious") && proxy.connections() > 0)
        .await;
    first.kill();
    let (dials, second) = (proxy.connections(), emit(&proxy.url()).spawn());
    eventually("the next process dials", async || proxy.connections() > dials).await;
    second.kill();
    disk.cut_power(0.0, 1);

    emit(hub.url()).await.ok();
    let events = hub.get("P/events").await.items();
    assert_eq!(Vec::from_iter(events.iter().map(|event| &event["data"])), ["precious"]);
}
