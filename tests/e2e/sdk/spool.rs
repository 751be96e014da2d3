//! Events and results on disk.

use std::{
    fs,
    path::{Path, PathBuf},
    time::Duration,
};

use lanyard_agent::{Agent, Error, Spool, WhenFull};
use lanyard_tests::{Hub, Minted, PATIENCE, Port, Proxy, eventually, json, temp_dir, within};

use super::{agent_program, assert_says, builder, fleet, program::script};
use crate::hub::numbers;

fn files(spool: &Path, extension: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(spool).into_iter().flatten().map(|entry| entry.unwrap().path());
    let mut paths: Vec<_> =
        paths.filter(|p| p.extension().is_some_and(|e| e == extension)).collect();
    paths.sort();
    paths
}

fn event_bytes(spool: &Path) -> u64 {
    files(spool, "events").iter().map(|path| path.metadata().unwrap().len()).sum()
}

/// Spools `values` as an agent that cannot reach its hub, and returns the file that they are in.
async fn leave(web: &Minted, spool: &Path, values: std::ops::Range<u64>) -> PathBuf {
    let nobody = Port::reserve();
    let builder = builder(&format!("http://{}", nobody.address()), web).spool(Spool::new(spool));
    let agent = builder.start().await.unwrap();
    for value in values {
        agent.emit("tick", &value).await.unwrap();
    }
    agent.shutdown(Duration::ZERO).await.unwrap_err();
    files(spool, "events").pop().unwrap()
}

async fn drain(hub: &Hub, web: &Minted, spool: &Path) -> Agent {
    let agent = builder(hub.url(), web).spool(Spool::new(spool)).start().await.unwrap();
    agent.shutdown(PATIENCE).await.unwrap();
    assert_eq!(event_bytes(spool), 0);
    agent
}

fn edit(file: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(file).unwrap();
    change(&mut bytes);
    fs::write(file, bytes).unwrap();
}

#[tokio::test]
async fn events_survive_kill_9_and_arrive_once_and_in_order() {
    let (hub, web) = fleet().await;
    let (spool, proxy) = (temp_dir(), Proxy::to(hub.address()).await);
    let emit = || agent_program(&["emit", "tick", "--spool"]).arg(spool.path());
    let lines = |range: std::ops::Range<u64>| range.map(|n| format!("{n}\n")).collect::<String>();

    // Killed with events that the hub has stored and it does not know of.
    let mut first = emit().envs(web.env(&proxy.url())).spawn();
    first.write("0\n");
    hub.wait_events(1).await;
    proxy.stall_replies();
    first.write(&lines(1..100));
    hub.wait_events(100).await;
    first.kill();

    // Killed twice more without having seen the hub.
    proxy.refuse();
    for range in [100..200, 200..300] {
        let mut offline = emit().envs(web.env(&proxy.url())).spawn();
        // It complains of this last line once it has handed over those before.
        offline.write(&lines(range));
        offline.write(&format!("{}\n", "x".repeat(17 << 20)));
        offline.line_with("line 101 was not sent").await;
        offline.kill();
    }

    emit().envs(web.env(hub.url())).stdin("300").await.ok();
    assert_eq!(hub.event_data().await, numbers(0..=300));
    assert_eq!(event_bytes(spool.path()), 0);
}

#[tokio::test]
async fn result_survives_kill_9_and_its_command_is_not_run_again() {
    let (hub, web) = fleet().await;
    let (spool, commands, proxy) = (temp_dir(), temp_dir(), Proxy::to(hub.address()).await);
    let runs = commands.path().join("runs");
    script(&commands, "work", &format!("echo ran >> {}; echo done", runs.display()));
    let run = |url: &str| {
        let run = agent_program(&["run", "--spool"]).arg(spool.path());
        run.arg("--commands").arg(commands.path()).envs(web.env(url)).spawn()
    };
    let first = run(&proxy.url());
    first.line_with("online").await;
    proxy.stall_requests();
    let id = hub.send_command("web-1", json!({"name": "work", "retry": true})).await;
    eventually("the result's file", async || files(spool.path(), "result").len() == 1).await;
    first.kill();
    proxy.cut();

    let sender = builder(hub.url(), &web).send_only().spool(Spool::new(spool.path()));
    sender.connect().await.unwrap().shutdown(PATIENCE).await.unwrap();
    assert_eq!(files(spool.path(), "result").len(), 1);

    let _second = run(hub.url());
    assert_eq!(hub.wait_command(&id, "succeeded").await["result"]["stdout"], "done\n");
    eventually("its removal", async || files(spool.path(), "result").is_empty()).await;
    assert_eq!(fs::read_to_string(runs).unwrap(), "ran\n");
}

#[tokio::test]
async fn full_spool_makes_emit_wait_and_loses_nothing() {
    let (mut hub, web) = fleet().await;
    hub.kill();
    let dir = temp_dir();
    let builder = builder(hub.url(), &web).spool(Spool::new(dir.path()).max_bytes(8192));
    let agent = builder.start().await.unwrap();
    let queued = (0..2000).take_while(|number| agent.try_emit("tick", number).is_ok()).count();
    assert!(matches!(agent.try_emit("tick", &queued), Err(Error::Full)));
    assert!((8000..=8192).contains(&event_bytes(dir.path())));

    let rest = async {
        for number in queued..2000 {
            agent.emit("tick", &number).await.unwrap();
            assert!(event_bytes(dir.path()) <= 8192);
        }
        agent.flush().await.unwrap();
    };
    tokio::join!(within("the rest", rest), hub.restart());
    assert_eq!(hub.event_data().await, numbers(0..2000));
}

#[tokio::test]
async fn full_spool_can_drop_the_oldest_and_count_them() {
    let (mut hub, web) = fleet().await;
    hub.kill();
    let dir = temp_dir();
    leave(&web, dir.path(), 0..100).await;
    let builder = builder(hub.url(), &web).spool(Spool::new(dir.path()).max_bytes(8192));
    let agent = builder.when_full(WhenFull::DropOldest).start().await.unwrap();
    for number in 100..2000 {
        agent.try_emit("tick", &number).unwrap();
    }
    assert!((7000..=8192).contains(&event_bytes(dir.path())));
    hub.restart().await;
    within("the acks", agent.flush()).await.unwrap();
    assert_eq!(hub.event_data().await, numbers(agent.stats().dropped..2000));
}

#[tokio::test]
async fn torn_tail_costs_only_the_event_that_was_being_written() {
    let (hub, web) = fleet().await;
    let dir = temp_dir();
    edit(&leave(&web, dir.path(), 0..4).await, |bytes| bytes.truncate(bytes.len() - 3));
    edit(&leave(&web, dir.path(), 3..6).await, |bytes| bytes.extend([0; 4096]));
    edit(&leave(&web, dir.path(), 6..7).await, |bytes| bytes.truncate(9));
    leave(&web, dir.path(), 6..9).await;
    drain(&hub, &web, dir.path()).await;
    assert_eq!(hub.event_data().await, numbers(0..9));
}

#[tokio::test]
async fn damaged_event_is_counted_and_its_neighbours_arrive() {
    let (hub, web) = fleet().await;
    let dir = temp_dir();
    edit(&leave(&web, dir.path(), 0..3).await, |bytes| {
        let second = bytes.windows(5).position(|window| window == b"tick\x01").unwrap();
        bytes[second + 4] = 9;
    });
    let stats = drain(&hub, &web, dir.path()).await.stats();
    assert_eq!(hub.event_data().await, [0, 2]);
    assert_eq!((stats.refused, &*stats.last_refusal.unwrap().code), (1, "spool_damaged"));
}

#[tokio::test]
async fn later_format_is_refused_and_left_as_it_is() {
    let (hub, web) = fleet().await;
    let dir = temp_dir();
    let file = leave(&web, dir.path(), 0..3).await;
    edit(&file, |bytes| bytes[4] = 2);
    let refused = builder(hub.url(), &web).spool(Spool::new(dir.path())).start().await;
    assert_says(refused.unwrap_err(), &["later spool format"]);
    edit(&file, |bytes| bytes[4] = 1);
    drain(&hub, &web, dir.path()).await;
    assert_eq!(hub.event_data().await, [0, 1, 2]);
}

/// Written out from the description in `spool/format.rs`, so that neither it nor the code can drift.
#[tokio::test]
async fn version_1_as_documented_is_read() {
    let (hub, web) = fleet().await;
    let dir = temp_dir();
    let head = [b"LYSP\x01E", &[7; 16][..], &5_u64.to_be_bytes()].concat();
    let record = [&[4, 0, 0, 0, 1][..], &1000_u64.to_be_bytes(), b"tick", &[42]].concat();
    let checksum = |parts: &[&[u8]]| crc32fast::hash(&parts.concat()).to_be_bytes().to_vec();
    let (of_head, of_entry) = (checksum(&[&head]), checksum(&[&5_u64.to_be_bytes(), &record]));
    let bytes = [head, of_head, of_entry, record].concat();
    fs::write(dir.path().join("0000000000000001.events"), bytes).unwrap();
    drain(&hub, &web, dir.path()).await;
    let event = hub.events().await.remove(0);
    assert_eq!((&event["data"], &event["time"]), (&json!(42), &json!("1970-01-01T00:00:01.000Z")));
}

#[tokio::test]
async fn second_process_on_the_same_directory_is_refused() {
    let (hub, web) = fleet().await;
    let dir = temp_dir();
    let run = || agent_program(&["run", "--spool"]).arg(dir.path()).envs(web.env(hub.url()));
    let first = run().spawn();
    first.line_with("online").await;
    run().await.expect(2).fails_with("in use by another agent");
    first.kill();
    run().spawn().line_with("online").await;
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn full_disk_fails_the_emit_and_spoils_nothing_before_it() {
    use super::program::{Writes, limit_writes};
    let (hub, web) = fleet().await;
    let (dir, proxy) = (temp_dir(), Proxy::to(hub.address()).await);
    proxy.refuse();
    let emit = Writes::Fail.program(&["emit", "tick", "--spool"]).arg(dir.path());
    let mut emit = emit.envs(web.env(&proxy.url())).spawn();
    // A head of 34 bytes, three entries of 22, and part of a fourth.
    limit_writes(&emit, Some(110));
    emit.write("0\n1\n2\n3\n");
    emit.wait().await.expect(1);
    drain(&hub, &web, dir.path()).await;
    assert_eq!(hub.event_data().await, [0, 1, 2]);
}
