//! CPU time and memory, as Linux accounts for them.

use std::{collections::HashMap, fs, process, time::Instant};

/// `USER_HZ`, which is part of the kernel's interface.
const TICK: f64 = 0.01;

/// Times a stretch of work by the servers and by the load.
pub struct Meter {
    servers: Vec<u32>,
    server: Spent,
    load: Spent,
    since: Instant,
}

/// In seconds.
pub struct Reading {
    pub elapsed: f64,
    pub server: f64,
    pub load: f64,
}

impl Meter {
    /// The children of `servers` count too.
    pub fn start(servers: Vec<u32>) -> Self {
        let (server, load) = (Spent::by(&family(&servers)), Spent::by(&[process::id()]));
        Self { servers, server, load, since: Instant::now() }
    }

    pub fn read(&self) -> Reading {
        let elapsed = self.since.elapsed().as_secs_f64();
        let load = Spent::by(&[process::id()]).since(&self.load);
        Reading { elapsed, load, server: Spent::by(&family(&self.servers)).since(&self.server) }
    }
}

impl Reading {
    pub fn server_percent(&self) -> f64 {
        100.0 * self.server / self.elapsed
    }

    pub fn load_percent(&self) -> f64 {
        100.0 * self.load / self.elapsed
    }

    pub fn server_micros_per(&self, count: usize) -> f64 {
        1e6 * self.server / count as f64
    }
}

/// Threads are counted in nanoseconds, but only while they live. Processes also count the threads
/// that have ended, but in ticks.
struct Spent {
    threads: HashMap<u32, f64>,
    processes: HashMap<u32, f64>,
}

impl Spent {
    fn by(pids: &[u32]) -> Self {
        let thread = |pid: u32, id: u32| {
            let line = fs::read_to_string(format!("/proc/{pid}/task/{id}/schedstat")).ok()?;
            Some((id, line.split(' ').next()?.parse::<f64>().ok()? / 1e9))
        };
        let threads = pids.iter().flat_map(|&pid| {
            ids_in(&format!("/proc/{pid}/task")).into_iter().filter_map(move |id| thread(pid, id))
        });
        let processes = pids.iter().filter_map(|&pid| Some((pid, Stat::of(pid)?.own)));
        Self { threads: threads.collect(), processes: processes.collect() }
    }

    /// Both counts are lower bounds, so the larger is the better.
    fn since(&self, earlier: &Self) -> f64 {
        let growth = |now: &HashMap<u32, f64>, then: &HashMap<u32, f64>, rounding: f64| -> f64 {
            now.iter().map(|(id, spent)| spent - then.get(id).unwrap_or(&0.0) - rounding).sum()
        };
        growth(&self.threads, &earlier.threads, 0.0).max(growth(
            &self.processes,
            &earlier.processes,
            2.0 * TICK,
        ))
    }
}

struct Stat {
    parent: u32,
    own: f64,
    ended_children: f64,
}

impl Stat {
    fn of(pid: u32) -> Option<Self> {
        let line = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
        let fields: Vec<_> = line.rsplit_once(") ")?.1.split(' ').collect();
        let seconds = |index: usize| Some(fields.get(index)?.parse::<f64>().ok()? * TICK);
        Some(Self {
            parent: fields.get(1)?.parse().ok()?,
            own: seconds(11)? + seconds(12)?,
            ended_children: seconds(13)? + seconds(14)?,
        })
    }
}

/// `roots` and all their descendants.
fn family(roots: &[u32]) -> Vec<u32> {
    let parents = ids_in("/proc").into_iter().filter_map(|pid| Some((pid, Stat::of(pid)?.parent)));
    let (parents, mut family, mut next): (Vec<_>, _, _) = (parents.collect(), roots.to_vec(), 0);
    while let Some(&member) = family.get(next) {
        family.extend(parents.iter().filter(|(_, parent)| *parent == member).map(|(pid, _)| pid));
        next += 1;
    }
    family
}

fn ids_in(dir: &str) -> Vec<u32> {
    let entries = fs::read_dir(dir).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect()
}

/// All the CPU time of `pid` and its descendants so far.
pub fn family_seconds(pid: u32) -> f64 {
    family(&[pid]).into_iter().filter_map(Stat::of).map(|it| it.own + it.ended_children).sum()
}

/// The CPU time of `pid` so far.
pub fn process_seconds(pid: u32) -> f64 {
    Spent::by(&[pid]).since(&Spent::by(&[]))
}

/// All the time that any core has been busy.
pub fn machine_seconds() -> f64 {
    let stat = fs::read_to_string("/proc/stat").expect("/proc/stat");
    let ticks = stat.split_whitespace().skip(1).take(8).filter_map(|n| n.parse::<f64>().ok());
    let (idle, waiting_for_io) = (3, 4);
    ticks
        .enumerate()
        .filter(|(i, _)| ![idle, waiting_for_io].contains(i))
        .map(|(_, n)| n * TICK)
        .sum()
}

pub fn resident_kib(pid: u32) -> f64 {
    kibibytes(&format!("/proc/{pid}/smaps_rollup"), "Rss")
}

pub fn kibibytes(file: &str, name: &str) -> f64 {
    let amount = field(file, name).and_then(|text| text.strip_suffix(" kB")?.parse().ok());
    amount.unwrap_or_else(|| panic!("{file} has no {name}"))
}

/// From a file of `name: value` lines.
pub fn field(file: &str, name: &str) -> Option<String> {
    let text = fs::read_to_string(file).ok()?;
    let mut pairs = text.lines().filter_map(|line| line.split_once(':'));
    pairs.find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim().into())
}
