//! What happened in a run, as JSON lines in one file.
//!
//! Every process appends to it with one write per entry, so the order of the lines agrees with real
//! time and no clock is needed. An entry named `…ing` is written before what it announces, and any
//! other after what it reports.
//!
//! The release's agent writes here too, in the rolling upgrade, so what it writes must stay readable.

use std::{collections::BTreeMap, fs::File, io::Write, path::Path};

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
        /// Whether it has the release's SDK.
        released: bool,
    },
    /// Its machine's snapshot is taken, and it goes on under the number `copy`.
    Forking {
        life: Life,
        copy: Life,
    },
    /// All that `copy` did is gone from its memory and its spool, and it goes on from the snapshot.
    Reverted {
        life: Life,
        copy: Life,
    },
    /// Its process is dead, and its disk has lost what was not synced.
    PowerCut {
        agent: String,
    },
    Online {
        life: Life,
    },
    Offline {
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
    /// The process has run for [`AGE`](super::workload::AGE) since it had come this far.
    Aged(Progress),
    /// A handler began. `intact` is whether its arguments were as sent.
    Began {
        life: Life,
        job: u64,
        intact: bool,
    },
    /// With this, a handler will have written so many lines of output.
    Writing {
        job: u64,
        lines: u64,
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

    /// The slot's agent is in touch with its hub, and no fault strikes until it has been restarted.
    Calm {
        slot: usize,
    },
    /// Between these two, the proxy may damage a slot's traffic, and so a handshake.
    Tampering {
        slot: usize,
    },
    Tampered {
        slot: usize,
    },
    /// Between these two, one node's wall clock is wrong.
    ClockJumping,
    ClockRestored,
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

    Sending {
        job: u64,
        limits: Limits,
    },
    Cancelling {
        job: u64,
    },
    /// A command, as some answer showed it.
    Seen(Command),
    /// Events that the cursor reader was given.
    Read(Span),
    /// A command's output, as a reader was given it while it ran.
    Followed(Transcript),

    /// A batch is asked for. Without `rules` it is a job for a pool.
    Launching {
        launch: u64,
        limits: Limits,
        rules: Option<Rules>,
    },
    Steering {
        batch: String,
        steer: Steer,
    },
    /// A batch, as some answer showed it.
    SeenBatch(Batch),
    /// The same, in the answer to a resume.
    Resumed(Batch),
    /// A batch's commands, read after every earlier entry about that batch.
    Members {
        batch: String,
        commands: Vec<Command>,
    },

    /// A command, once everything has settled.
    Ended(Command),
    /// Its output, if it was to write any.
    Output(Transcript),
    /// A batch, once everything has settled. These follow all commands.
    BatchEnded(Batch),
    /// Events in the log, once everything has settled.
    Stored(Span),
    /// The four kinds above are complete.
    Settled,
}

/// How many events a process has emitted, and how many of its handlers have returned.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Progress {
    pub life: Life,
    pub events: u64,
    pub results: u64,
}

/// Which of a command's limits may run out during a fault. The others are an hour off.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Limits {
    pub short_ttl: bool,
    pub short_timeout: bool,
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
    pub batch: Option<String>,
    pub retry: bool,
    pub state: String,
    pub attempts: u32,
    /// In milliseconds.
    pub sent_at: Option<i64>,
    /// Whether the hub has heard that it started.
    pub started: bool,
    /// The process and the job that its result names.
    pub answer: Option<(Life, u64)>,
}

/// A rollout's, as the API takes them.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Rules {
    pub canary: Option<u64>,
    pub at_once: Option<u64>,
    pub max_failures: Option<u64>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Steer {
    Pause,
    Resume,
    Cancel,
    Retry,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Batch {
    pub id: String,
    /// The number in its arguments, which its retries share.
    pub launch: u64,
    pub retry_of: Option<String>,
    pub state: String,
    pub total: u64,
    /// Without those that are 0.
    pub counts: BTreeMap<String, u64>,
    /// In milliseconds.
    pub stopped_at: Option<i64>,
    pub has_ended: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Transcript {
    pub job: u64,
    pub pieces: Vec<Piece>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Piece {
    pub attempt: u64,
    /// Bytes that are missing just before it.
    pub skipped: usize,
    pub stderr: bool,
    pub text: String,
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
