//! The agent's side of a machine that is reverted: `tests/src/snapshot.c` keeps its memory, and
//! this keeps its spool.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::{Path, PathBuf},
    time::Duration,
};

use rustix::process::{Signal, getpid, kill_process};

/// [`take`] returns twice.
pub enum Return {
    /// At once, for a stretch of time that will be undone.
    First,
    /// After [`revert`], or when the first has ended by itself.
    Reverted,
}

/// Waits until a fork would leave no thread behind.
pub async fn ready() {
    while fs::read_dir("/proc/self/task").expect("this process's threads").count() > 1 {
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
}

/// Call it straight after [`ready`].
pub fn take(spool: &Path) -> Return {
    let (process, aside) = (getpid(), spool.with_extension("snapshot"));
    let files = save(spool, &aside).expect("the spool can be saved");
    kill_process(process, Signal::USR2).expect("a process can signal itself");
    if getpid() != process {
        return Return::First;
    }
    restore(spool, &aside, files).expect("the spool can be restored");
    Return::Reverted
}

pub fn revert() {
    kill_process(getpid(), Signal::KILL).expect("a process can signal itself");
}

/// Each file is also linked, so that the SDK's descriptors are those of the restored files.
fn save(spool: &Path, aside: &Path) -> io::Result<Vec<(PathBuf, Vec<u8>)>> {
    fs::create_dir(aside)?;
    let save = |entry: io::Result<fs::DirEntry>| {
        let name = PathBuf::from(entry?.file_name());
        fs::hard_link(spool.join(&name), aside.join(&name))?;
        fs::read(spool.join(&name)).map(|contents| (name, contents))
    };
    spool.read_dir()?.map(save).collect()
}

fn restore(spool: &Path, aside: &Path, files: Vec<(PathBuf, Vec<u8>)>) -> io::Result<()> {
    spool.read_dir()?.try_for_each(|entry| fs::remove_file(entry?.path()))?;
    for (name, contents) in files {
        fs::rename(aside.join(&name), spool.join(&name))?;
        let mut file = File::create(spool.join(&name))?;
        file.write_all(&contents)?;
        file.sync_all()?;
    }
    fs::remove_dir(aside)?;
    File::open(spool)?.sync_all()
}
