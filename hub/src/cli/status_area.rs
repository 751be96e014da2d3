//! A few lines at the foot of a terminal, which are redrawn while something is followed.

use std::{
    env,
    io::{self, IsTerminal, StderrLock, Write},
    sync::{
        LazyLock,
        atomic::{AtomicUsize, Ordering},
    },
};

use crate::{table::cut, terminal::harmless};

const MOST_CHARACTERS: usize = 200;

/// Standard output counts too: a program that it is piped to may write to the same terminal.
static IS_POSSIBLE: LazyLock<bool> = LazyLock::new(|| {
    let moves_cursor = env::var("TERM").is_ok_and(|name| !["", "dumb"].contains(&name.as_str()));
    moves_cursor && io::stdout().is_terminal() && io::stderr().is_terminal()
});
/// Changed only under the lock of standard error.
static HEIGHT: AtomicUsize = AtomicUsize::new(0);

/// Replaces what is shown. It stays until anything else is printed.
pub fn show(lines: &[String]) {
    if !*IS_POSSIBLE {
        return;
    }
    let fit = |line: &String| cut(&harmless(line), MOST_CHARACTERS);
    let text = Vec::from_iter(lines.iter().map(fit)).join("\n");
    // With wrapping off a line takes one row, whatever the width of its characters and the window.
    replace(&mut io::stderr().lock(), lines.len(), &format!("\x1b[?7l{text}\x1b[?7h"));
}

pub fn erase() {
    replace(&mut io::stderr().lock(), 0, "");
}

fn replace(stderr: &mut StderrLock<'_>, height: usize, text: &str) {
    let eraser = match HEIGHT.swap(height, Ordering::Relaxed) {
        0 => String::new(),
        1 => "\r\x1b[J".into(),
        rows => format!("\r\x1b[{}A\x1b[J", rows - 1),
    };
    let _ = stderr.write_all((eraser + text).as_bytes());
}
