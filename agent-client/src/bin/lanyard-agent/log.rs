//! Output. A closed pipe is never a reason to panic.

use std::{
    fmt,
    io::{self, Write},
};

use tracing::{Event, Level, Metadata, Subscriber, field::Field, span};

pub fn say(line: &str) {
    let _ = writeln!(io::stdout(), "{line}");
}

pub fn complain(line: &str) {
    let _ = io::stderr().write_all(format!("lanyard-agent: {line}\n").as_bytes());
}

/// Shows warnings, and what goes well too if `verbose`. The service manager adds the time.
pub fn install(verbose: bool) {
    let level = if verbose { Level::INFO } else { Level::WARN };
    let _ = tracing::subscriber::set_global_default(Lines(level));
}

struct Lines(Level);

impl Subscriber for Lines {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && *metadata.level() <= self.0
    }

    fn event(&self, event: &Event<'_>) {
        event.record(&mut |_: &Field, message: &dyn fmt::Debug| complain(&format!("{message:?}")));
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}
