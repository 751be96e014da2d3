//! SQLite's URL and its write-ahead log.

use std::{fs, path::Path};

use lanyard_tests::{Hub, HubBuilder, Version, eventually, json, temp_dir};
use sqlx::SqliteConnection;

fn at(dir: &Path, rest: &str) -> HubBuilder {
    Hub::builder()
        .sqlite()
        .env("LANYARD_DATABASE_URL", format!("sqlite://{}/{rest}", dir.display()))
}

#[tokio::test]
async fn the_parameters_of_a_sqlite_url_are_understood_or_refused() {
    let dir = temp_dir();
    at(dir.path(), "x.db?mode=rw").run().await.fails_with("does not exist");
    for rest in ["x.db?mode=ro", "x.db?mode=rwc&cache=shared", "x.db?_journal_mode=OFF"] {
        at(dir.path(), rest).run().await.fails_with("takes no parameter but");
    }
    for url in ["sqlite::memory:", "sqlite://", "sqlite:file:x.db"] {
        Hub::builder().env("LANYARD_DATABASE_URL", url).run().await.fails_with("must name a file");
    }
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
    let _hub = at(dir.path(), "x.db?mode=rwc").start().await;
    assert!(dir.path().join("x.db").is_file() && !dir.path().join("x.db?mode=rwc").exists());
}

#[tokio::test]
#[ignore = "needs git history"]
async fn a_file_that_the_release_named_after_the_whole_url_is_still_used() {
    let dir = temp_dir();
    let mut hub = at(dir.path(), "x.db?mode=rwc").version(Version::Released).start().await;
    hub.mint("web").await;
    hub.upgrade().await;
    hub.agent("web").await;
}

#[tokio::test]
async fn a_log_that_another_program_keeps_from_restarting_is_reported() {
    let hub = Hub::builder().sqlite().start().await;
    let mut agent = hub.connect(&hub.mint("web").await).await;
    let mut reader = hub.database().open::<SqliteConnection>().await;
    sqlx::raw_sql("BEGIN; SELECT COUNT(*) FROM agents").execute(&mut reader).await.unwrap();
    hub.database().execute("CREATE TABLE filler AS SELECT zeroblob(33 << 20)").await;
    agent.emit("n", &json!(1)).await;
    hub.process().line_with("log grows until a long read ends").await;
    agent.emit("n", &json!(2)).await;

    sqlx::raw_sql("COMMIT").execute(&mut reader).await.unwrap();
    // The log's header counts its restarts.
    let restarts = || {
        let (log, mut count) = (fs::File::open(hub.data_dir().join("lanyard.db-wal")), [0; 4]);
        std::os::unix::fs::FileExt::read_exact_at(&log.unwrap(), &mut count, 12).unwrap();
        count
    };
    let before = restarts();
    eventually("the log to start again", async || {
        agent.emit("n", &json!(3)).await;
        restarts() != before
    })
    .await;
}

#[tokio::test]
#[cfg(target_os = "linux")]
async fn a_checkpoint_that_fails_is_logged_once_and_tried_again() {
    use rustix::process::{Pid, Resource, Rlimit, prlimit};
    let mut hub = Hub::builder().sqlite().fillable_disk().start().await;
    let web = hub.mint("web").await;
    hub.stop().await;
    hub.database().execute("CREATE TABLE filler AS SELECT zeroblob(8 << 20)").await;
    hub.restart().await;
    let mut agent = hub.connect(&web).await;
    let pid = Pid::from_raw(hub.process().id() as i32);
    let limit_files_to =
        |current| prlimit(pid, Resource::Fsize, Rlimit { current, maximum: None }).unwrap();

    // The log may grow, and the database file may not.
    limit_files_to(Some(8 << 20));
    for _ in 0..4 {
        agent.emit("n", &json!("x".repeat(500_000))).await;
    }
    hub.process().line_with("cannot copy SQLite's log").await;
    limit_files_to(None);
    agent.emit("n", &json!(1)).await;
    hub.process().line_with("being copied again").await;
    assert_eq!(hub.logs().matches("cannot copy SQLite's log").count(), 1);
}
