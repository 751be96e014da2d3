//! The program's allocator.

use std::{hint::black_box, thread, time::Duration};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// mimalloc hands freed memory back to the system only in the course of later work, so a hub that
/// goes quiet would keep its peak. The end of a thread that has allocated counts as such work, and
/// is the one way to ask for it without `unsafe`.
pub async fn keep_returning_memory() {
    loop {
        tokio::time::sleep(Duration::from_secs(2)).await;
        let _ = thread::Builder::new().spawn(|| drop(black_box(Box::new(0_u8))));
    }
}
