//! A disk that takes longer to sync, made by preloading `slow_disk.c`.

use std::{
    env,
    ffi::OsString,
    fs::{self, File},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use lanyard_tests::{Program, repository, temp_dir};
use tempfile::TempDir;
use tokio::sync::OnceCell;

use crate::{machine::ServerCore, results::Sample};

const LIBRARY: &str = "slow_disk.so";
const SYNCS: usize = 50;

/// The variables that make a program's syncs take `delay` longer.
pub async fn variables(delay: Duration) -> [(&'static str, OsString); 2] {
    [("LD_PRELOAD", library().await.into()), ("DELAY_MICROS", delay.as_micros().to_string().into())]
}

async fn library() -> PathBuf {
    static BUILT: OnceCell<TempDir> = OnceCell::const_new();
    let build = async || {
        let (dir, source) = (temp_dir(), repository().join("tests/bench/slow_disk.c"));
        let cc = Program::tool("cc").current_dir(dir.path());
        cc.args(["-O2", "-shared", "-fPIC", "-o", LIBRARY]).arg(source).await.ok();
        dir
    };
    BUILT.get_or_init(build).await.path().join(LIBRARY)
}

/// The loader only warns about a library that it cannot preload.
pub fn is_loaded_in(pid: u32) -> bool {
    fs::read_to_string(format!("/proc/{pid}/maps")).is_ok_and(|maps| maps.contains(LIBRARY))
}

/// The milliseconds of a sync, as a second process of this program times it on that disk.
pub async fn sync_time(core: ServerCore, delay: Duration) -> f64 {
    let program = core.run(&env::current_exe().expect("this program's path"));
    let timing = program.envs(variables(delay).await).args(["--bench", "--time-syncs", "synced"]);
    let millis: f64 = timing.await.ok().trim().parse().expect("a number");
    assert!(millis >= delay.as_secs_f64() * 1e3, "a sync took only {millis} ms");
    millis
}

/// The fewest milliseconds of syncing one rewritten page of a new file.
pub fn time_syncs(path: &Path) -> f64 {
    let (file, mut times) = (File::create_new(path).expect("a new file"), Sample::default());
    for number in 0..SYNCS {
        file.write_all_at(&[number as u8; 4096], 0).expect("room for a page");
        let started = Instant::now();
        file.sync_all().expect("the page reaches the disk");
        times.add_millis(started.elapsed());
    }
    times.least()
}
