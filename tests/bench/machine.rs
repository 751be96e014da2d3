//! The machine: its cores, its description, and what else it is doing.

use std::{
    ffi::OsStr,
    fs,
    path::Path,
    process::{self, Command},
    time::Instant,
};

use lanyard_tests::{Program, repository, temp_dir};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::runtime::Runtime;

use crate::meter;

/// The core that servers run on. This process, the load, runs on another.
#[derive(Clone, Copy)]
pub struct ServerCore(u32);

impl ServerCore {
    pub fn claim() -> Result<Self, String> {
        let allowed = meter::field("/proc/self/status", "Cpus_allowed_list");
        let allowed = allowed.ok_or("the benchmark needs Linux")?;
        let cores = allowed.split(',').filter_map(|range| {
            let (first, last) = range.split_once('-').unwrap_or((range, range));
            Some(first.parse::<u32>().ok()?..=last.parse().ok()?)
        });
        let mut cores = cores.flatten();
        let server = cores.next().ok_or("no core is allowed")?;
        // Two threads of one core would slow each other down.
        let core_of = |cpu| {
            let path = format!("/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list");
            fs::read_to_string(path).unwrap_or_else(|_| format!("{cpu}"))
        };
        let load = cores.min_by_key(|cpu| core_of(*cpu) == core_of(server));
        let load = load.ok_or("the benchmark needs two cores")?;
        let pin =
            ["--all-tasks", "--cpu-list", "--pid", &load.to_string(), &process::id().to_string()];
        output("taskset", pin).ok_or("`taskset` could not pin this process")?;
        Ok(Self(server))
    }

    /// Pinned from its start, so that it sizes its thread pools for one core.
    pub fn run(self, path: &Path) -> Program {
        Program::tool("taskset").args(self.arguments()).arg(path)
    }

    pub fn arguments(self) -> [String; 2] {
        ["--cpu-list".into(), self.0.to_string()]
    }
}

pub fn runtime() -> Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().build().expect("a runtime")
}

/// Runs `work` on a thread of its own, so that what it times does not queue behind the load's tasks.
pub fn aside<T: Send + 'static>(
    work: impl AsyncFnOnce() -> T + Send + 'static,
) -> impl Future<Output = T> {
    let (sender, receiver) = tokio::sync::oneshot::channel();
    std::thread::spawn(move || drop(sender.send(runtime().block_on(work()))));
    async { receiver.await.expect("the measuring thread succeeds") }
}

pub fn allow_descriptors(count: u64) -> Result<(), String> {
    let maximum = getrlimit(Resource::Nofile).maximum;
    if maximum.is_some_and(|maximum| maximum < count) {
        return Err(format!("this needs {count} open files; raise `ulimit -Hn`, or lower --scale"));
    }
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).map_err(|e| e.to_string())
}

/// The file system that the servers store on.
pub fn file_system() -> Result<String, String> {
    let table = output("df", ["--output=fstype".as_ref(), temp_dir().path().as_os_str()]);
    match table.as_deref().and_then(|table| table.lines().last()) {
        Some("tmpfs" | "ramfs") => {
            Err("the temporary directory is in memory, where fsync is free; set TMPDIR".into())
        }
        name => Ok(name.unwrap_or("an unknown file system").into()),
    }
}

pub fn hardware() -> String {
    let model = meter::field("/proc/cpuinfo", "model name").unwrap_or("unknown processor".into());
    let cores = output("nproc", ["--all"]).unwrap_or_default();
    let memory = meter::kibibytes("/proc/meminfo", "MemTotal") / f64::from(1 << 20);
    let kernel = output("uname", ["-r"]).unwrap_or_default();
    let kernel = kernel.split('-').next().unwrap_or_default();
    format!("{model}, {cores} cores, {memory:.0} GiB, Linux {kernel}")
}

/// The word after the program's name in what `--version` prints.
pub fn version(program: &Path) -> String {
    let line = output(program, ["--version"]).unwrap_or_default();
    let mut words = line.split(' ').map(|word| word.trim_start_matches('v'));
    words.find(|word| word.starts_with(|c: char| c.is_ascii_digit())).unwrap_or("?").into()
}

fn output(
    program: impl AsRef<OsStr>,
    args: impl IntoIterator<Item = impl AsRef<OsStr>>,
) -> Option<String> {
    let output = Command::new(program).args(args).current_dir(repository()).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().into())
}

/// CPU time that went to neither this process nor its servers, time stolen by a host included.
pub struct OtherWork {
    since: Instant,
    seconds: f64,
}

impl OtherWork {
    pub fn start() -> Self {
        Self { since: Instant::now(), seconds: Self::seconds() }
    }

    /// Of one core.
    pub fn percent(&self) -> f64 {
        (100.0 * (Self::seconds() - self.seconds) / self.since.elapsed().as_secs_f64()).max(0.0)
    }

    fn seconds() -> f64 {
        meter::machine_seconds() - meter::family_seconds(process::id())
    }
}
