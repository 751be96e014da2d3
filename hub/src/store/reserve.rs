//! Disk space kept back beside a SQLite database, so that on a full disk the hub still starts and
//! an operator can still cut an agent off.

use std::{fs::File, path::Path, sync::Arc};

use rustix::fs::{FallocateFlags, fallocate, fstatvfs};

use crate::base::{Lock, Result, data_dir};

/// A revocation takes about 50 KiB of write-ahead log.
const BYTES: u64 = 8 << 20;
const STEP: u64 = 32 << 10;

pub(super) struct Reserve {
    file: File,
    state: Lock<State>,
}

struct State {
    held: u64,
    loans: usize,
}

/// While this lives, the reserve is free space. What is left of it is then taken back.
pub(super) struct Loan(Arc<Reserve>);

impl Reserve {
    /// On a full disk the space is free until the first [`refill`](Self::refill), to start with.
    pub(super) fn beside(database: &Path) -> Result<Arc<Self>> {
        let file = data_dir::touch(&database.with_added_extension("reserve"))?;
        // Counted from nothing, because a copy of the file may be sparse.
        let reserve = Self { file, state: Lock::new(State { held: 0, loans: 0 }) };
        reserve.give_up_if_short();
        Ok(Arc::new(reserve))
    }

    pub(super) fn lend(self: &Arc<Self>) -> Loan {
        let mut state = self.state.lock();
        state.loans += 1;
        if self.give_up_if_short() {
            state.held = 0;
        }
        Loan(self.clone())
    }

    /// Takes as much as the disk has.
    pub(super) fn refill(&self) {
        let mut state = self.state.lock();
        let mut step = BYTES;
        while state.loans == 0 && state.held < BYTES && step >= STEP {
            let length = step.min(BYTES - state.held);
            match fallocate(&self.file, FallocateFlags::empty(), state.held, length) {
                Ok(()) => state.held += length,
                Err(_) => step /= 2,
            }
        }
    }

    /// Whether writing `bytes` could take space that a revocation needs, should it be lent now.
    pub(super) fn is_threatened_by(&self, bytes: u64) -> bool {
        let free = fstatvfs(&self.file).map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize));
        free.is_ok_and(|free| free < BYTES + bytes)
    }

    fn give_up_if_short(&self) -> bool {
        self.is_threatened_by(0) && self.file.set_len(0).is_ok()
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        self.0.state.lock().loans -= 1;
        self.0.refill();
    }
}
