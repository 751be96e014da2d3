//! A SQLite hub whose disk, a small file system in a mount namespace of the test's own, fills up.

use std::{
    fs::{self, File},
    io::{ErrorKind, Write},
    path::PathBuf,
};

use lanyard_protocol::CloseCode;
use lanyard_tests::{Hub, Process, Program, json, temp_dir, text};
use tempfile::TempDir;

use super::{numbers, refusal};

const ENTER: [&str; 4] = ["--preserve-credentials", "-U", "-m", "-t"];

struct Disk {
    namespace: Process,
    mount_point: TempDir,
}

impl Disk {
    async fn new() -> Self {
        let mount_point = temp_dir();
        let script = "mount -t tmpfs -o size=32m none \"$0\" && echo mounted && exec cat";
        let namespace = Program::tool("unshare").args(["-Urm", "sh", "-c", script]);
        let namespace = namespace.arg(mount_point.path()).spawn();
        namespace.line_with("mounted").await;
        Self { namespace, mount_point }
    }

    async fn hub(&self) -> Hub {
        let url = format!("sqlite://{}/lanyard.db", self.mount_point.path().display());
        let id = self.namespace.id().to_string();
        let hub = Hub::builder().under(&[&["nsenter"], &ENTER[..], &[&id]].concat());
        hub.sqlite().args(["--database-url", &url]).start().await
    }

    /// While this reads, nothing newer leaves the write-ahead log, and no room in that is reused.
    async fn hold_the_log(&self) -> Process {
        let script = "import sqlite3, sys; db = sqlite3.connect(sys.argv[1]); db.execute('BEGIN'); \
            print('reading', db.execute('SELECT COUNT(*) FROM agents').fetchall()); input()";
        let id = self.namespace.id().to_string();
        let reader = Program::tool("nsenter").args(ENTER).arg(id).args(["python3", "-uc", script]);
        let reader = reader.arg(self.mount_point.path().join("lanyard.db")).spawn();
        reader.line_with("reading").await;
        reader
    }

    fn fill(&self) {
        let mut file = File::options().create(true).append(true).open(self.filler()).unwrap();
        let error = (0..10_000).find_map(|_| file.write_all(&[1; 4096]).err());
        assert_eq!(error.map(|error| error.kind()), Some(ErrorKind::StorageFull));
    }

    fn clear(&self) {
        fs::remove_file(self.filler()).unwrap();
    }

    fn filler(&self) -> PathBuf {
        format!("/proc/{}/root{}/filler", self.namespace.id(), self.mount_point.path().display())
            .into()
    }
}

#[tokio::test]
#[ignore = "needs user namespaces and python3"]
async fn full_disk_acknowledges_nothing_lets_agents_be_cut_off_and_recovers() {
    let disk = Disk::new().await;
    let hub = disk.hub().await;
    let _reader = disk.hold_the_log().await;
    let key = hub.post("/v1/api-keys", json!({"name": "leaked"})).await.expect(201);
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    let mut rogues = Vec::new();
    for number in 0..20 {
        rogues.push(hub.connect(&hub.mint(&format!("rogue-{number}")).await).await);
    }
    agent.emit("n", &json!(1)).await;

    disk.fill();
    agent.send_events("n", &numbers(2..=1000)).await;
    hub.process().line_with("cannot store").await;
    for (number, rogue) in rogues.iter_mut().enumerate() {
        // Whatever the last cut left over is taken at once, as by a runaway log.
        disk.fill();
        if number % 2 == 0 {
            hub.revoke(&format!("rogue-{number}")).await;
            rogue.expect_bye(CloseCode::REVOKED).await;
        } else {
            hub.freeze(&format!("rogue-{number}")).await;
            rogue.expect_bye(CloseCode::FROZEN).await;
        }
    }
    hub.delete(&format!("/v1/api-keys/{}", text(&key["id"]))).await.expect(204);
    agent.ping().await;
    assert_eq!(hub.event_data().await, [1]);

    disk.clear();
    agent.expect_ack(1000).await;
    assert_eq!(hub.event_data().await, numbers(1..=1000));
    hub.mint("web-2").await;
}

#[tokio::test]
#[ignore = "needs user namespaces and python3"]
async fn log_that_waits_to_be_copied_does_not_use_up_the_reserve() {
    let disk = Disk::new().await;
    let mut hub = disk.hub().await;
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    for number in 0..20 {
        hub.mint(&format!("rogue-{number}")).await;
    }
    let reader = disk.hold_the_log().await;
    for _ in 0..48 {
        agent.emit("large", &json!("x".repeat(256 << 10))).await;
    }
    disk.fill();
    reader.kill();

    for number in 0..20 {
        hub.revoke(&format!("rogue-{number}")).await;
        if number == 10 {
            hub.kill();
            hub.restart().await;
        }
    }
    assert_eq!(hub.event_data().await.len(), 48);
}

#[tokio::test]
#[ignore = "needs user namespaces"]
async fn hub_starts_on_a_full_disk_and_revokes() {
    let disk = Disk::new().await;
    let mut hub = disk.hub().await;
    let web = hub.mint("web-1").await;
    hub.stop().await;
    disk.fill();
    hub.restart().await;
    hub.revoke("web-1").await;
    hub.kill();
    hub.restart().await;
    refusal(hub.url(), &web.token).await.problem(401, "revoked");
}
