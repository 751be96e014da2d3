//! What happened in a run, as JSON lines in one file.
//!
//! Every process appends to it with one write per entry, so the order of the lines agrees with real
//! time and no clock is needed. An entry named `…ing` is written before what it announces, and any
//! other after what it reports.
//!
//! The release's agent writes here too, in the rolling upgrade, so what it writes must stay readable.

use std::{fs::File, io::Write, path::Path};

use serde::{Deserialize, Serialize};

/// Numbers an agent process within the run.
pub type Life = u32;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Entry {
    /// It has come about and been mended.
    Fault {
        fault: String,
        slot: usize,
    },

    Spawning {
        life: Life,
        agent: String,
        slot: usize,
    },
    Online {
        life: Life,
    },
    Emitting {
        life: Life,
        through: u64,
    },
    Emitted {
        life: Life,
        through: u64,
    },
    Acknowledged {
        life: Life,
        through: u64,
    },
    /// A handler began. `intact` is whether its arguments were as sent.
    Began {
        life: Life,
        job: u64,
        intact: bool,
    },
    /// A handler is returning.
    Finishing {
        life: Life,
        job: u64,
        ok: bool,
    },
    Stopped {
        life: Life,
        why: Stop,
    },

    /// Between these two, the proxy may damage a slot's traffic, and so a handshake.
    Tampering {
        slot: usize,
    },
    Tampered {
        slot: usize,
    },
    /// Someone with the token and another secret said hello.
    Impostor {
        agent: String,
        answered: bool,
    },
    Rotating {
        agent: String,
    },
    /// The new credential is in the agent's file.
    Rotated {
        agent: String,
    },
    Revoking {
        agent: String,
    },
    /// A freeze or revocation has returned.
    CutOff {
        agent: String,
        view: View,
    },
    /// Nothing has lifted it yet.
    StillCutOff {
        agent: String,
        view: View,
    },
    /// A valid call with the owner's key got neither its answer nor a 503.
    Refused {
        status: u16,
        body: String,
    },

    Cancelling {
        job: u64,
    },
    /// A command, as some answer showed it.
    Seen(Command),
    /// Events that the cursor reader was given.
    Read(Span),

    /// A command, once everything has settled.
    Ended(Command),
    /// Events in the log, once everything has settled.
    Stored(Span),
    /// The `Ended` and `Stored` entries are complete.
    Settled,
}

/// How a process ended, if it was not killed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stop {
    /// Shut down with every event and result acknowledged.
    Flushed,
    Unflushed,
    Revoked,
    Expired,
    Rejected,
    Crashed(String),
}

/// Neighbours in the log, which one process numbered `first..=last`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    pub agent: String,
    pub life: Life,
    pub first: u64,
    pub last: u64,
    pub intact: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Command {
    pub id: String,
    pub job: u64,
    pub agent: String,
    pub retry: bool,
    pub state: String,
    pub attempts: u32,
    /// The process and the job that its result names.
    pub answer: Option<(Life, u64)>,
}

/// What the hub holds of one agent.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct View {
    /// The cursor of its latest event.
    pub last_event: Option<String>,
    /// When that was received, and when the agent was frozen or revoked, in milliseconds.
    pub last_event_at: Option<i64>,
    pub cut_off_at: Option<i64>,
    /// Its latest commands.
    pub commands: Vec<Command>,
}

pub struct History(File);

impl History {
    pub fn open(path: &Path) -> Self {
        Self(File::options().append(true).create(true).open(path).expect("a writable history"))
    }

    pub fn record(&self, entry: Entry) {
        // The line break goes first: SIGKILL can tear a write, and that must spoil no other entry.
        let mut line = vec![b'\n'];
        serde_json::to_writer(&mut line, &entry).expect("an entry is plain data");
        (&self.0).write_all(&line).expect("room for the history");
    }
}
