//! What is said when Ctrl-C ends the program, and leaves work going on at the hub.

use std::{
    io, process,
    sync::{Mutex, Once, PoisonError},
    thread,
};

use tokio::signal::unix::{SignalKind, signal};

use crate::{api::Api, output};

static PARTING: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// From now on, SIGINT prints these lines before it ends the program.
pub fn say(lines: Vec<String>) {
    static LISTENING: Once = Once::new();
    *PARTING.lock().unwrap_or_else(PoisonError::into_inner) = lines;
    LISTENING.call_once(|| drop(listen()));
}

/// Has Ctrl-C say that `id` goes on, and which subcommands `follow` and `cancel` it.
pub fn say_it_goes_on(id: &str, follow: &str, cancel: &str, api: &Api) {
    say(vec![
        format!("{id} goes on without this program. To follow it:"),
        format!("  {}", api.command_line(&format!("{follow} {id} --follow"))),
        "To cancel it:".into(),
        format!("  {}", api.command_line(&format!("{cancel} {id}"))),
    ]);
}

/// On a thread of its own, since the main one may be stuck writing to a full pipe.
fn listen() -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let mut interrupts = {
        let _context = runtime.enter();
        signal(SignalKind::interrupt())?
    };
    let wait = move || {
        runtime.block_on(interrupts.recv());
        leave()
    };
    thread::Builder::new().spawn(wait).map(drop)
}

fn leave() {
    let _last_word = io::stderr().lock();
    output::note("");
    PARTING.lock().unwrap_or_else(PoisonError::into_inner).iter().for_each(|it| output::note(it));
    // A shell goes on with its script or loop unless the signal itself ends its child.
    let _ = signal_hook::low_level::emulate_default_handler(signal_hook::consts::SIGINT);
    process::exit(130)
}
