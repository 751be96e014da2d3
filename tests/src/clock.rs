//! A wall clock that jumps, for the programs that are given it. `clock.c` is their side of it.

use std::{fs, os::unix::fs::symlink, path::PathBuf, sync::Mutex};

use tempfile::TempDir;

use crate::{HubBuilder, preload, temp_dir};

/// The machine's time plus an offset, which starts at zero. The machine's own clock, monotonic
/// clocks and PostgreSQL's time are left alone.
///
/// ```ignore
/// let clock = Clock::new();
/// let hub = Hub::builder().clock(&clock).start().await;
/// clock.shift(8 * 86_400);
/// clock.reset();
/// ```
pub struct Clock {
    offset: Mutex<i64>,
    dir: TempDir,
}

impl Clock {
    pub fn new() -> Self {
        Self { offset: Mutex::new(0), dir: temp_dir() }
    }

    /// The variables that make a program read this clock.
    pub fn env(&self) -> preload::Variables {
        preload::variables("PRELOAD_CLOCK", self.link())
    }

    /// Moves it forwards, or backwards if `seconds` is negative. Every later reading shows that.
    pub fn shift(&self, seconds: i64) {
        self.change(|offset| offset + seconds);
    }

    /// Puts it right again.
    pub fn reset(&self) {
        self.change(|_| 0);
    }

    fn change(&self, change: impl FnOnce(i64) -> i64) {
        let mut offset = self.offset.lock().unwrap();
        *offset = change(*offset);
        let draft = self.dir.path().join("draft");
        symlink(offset.to_string(), &draft).expect("a new link");
        fs::rename(draft, self.link()).expect("a link can be replaced");
    }

    fn link(&self) -> PathBuf {
        self.dir.path().join("offset")
    }
}

impl Default for Clock {
    fn default() -> Self {
        Self::new()
    }
}

impl HubBuilder {
    /// Every run of the hub reads this clock, and so do the nodes that are started from it.
    pub fn clock(self, clock: &Clock) -> Self {
        clock.env().into_iter().fold(self, |hub, (name, value)| hub.env(name, value))
    }
}
