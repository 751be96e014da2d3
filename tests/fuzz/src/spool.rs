//! A spool is written, sent, damaged and opened again. It always drains, never yields an event that
//! was not put in, and loses none unless it was damaged.
//!
//! The input is a run of steps: an opcode, a length, and that many bytes for the step.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use lanyard_agent::{Error, fuzzing::OpenSpool};
use lanyard_protocol::StreamId;

/// The stream of forged files. That of process N is all N.
const FORGED: StreamId = [0; 16];
const STEPS: usize = 60;

struct Run<'a> {
    directory: &'a Path,
    spool: OpenSpool,
    process: u8,
    pushed: u64,
    /// What was pushed, and whether it has been acknowledged.
    events: BTreeMap<(StreamId, u64), (Vec<u8>, bool)>,
    damaged: bool,
}

pub fn check(mut input: &[u8]) {
    let scratch = super::scratch_directory();
    let directory = scratch.path();
    let spool = OpenSpool::new(directory, [1; 16]).unwrap();
    let mut run =
        Run { directory, spool, process: 1, pushed: 0, events: BTreeMap::new(), damaged: false };
    for _ in 0..STEPS {
        let [opcode, length, rest @ ..] = input else { break };
        let bytes;
        (bytes, input) = rest.split_at(rest.len().min((*length).into()));
        let choice = opcode / 8;
        match opcode % 8 {
            0 | 1 => (0..=choice).for_each(|_| run.push(bytes)),
            2 => drop(run.send(usize::from(choice) * 16)),
            3 => run.peek(),
            4 => run.damage(choice, bytes),
            5 => run.forge(choice, bytes),
            _ => match run.restart() {
                Some(next) => run = next,
                None => return,
            },
        }
    }
    let mut budget = run.spool.pending();
    while run.send(1000) {
        budget = budget.checked_sub(1).expect("every batch settles something");
    }
    assert_eq!(run.spool.pending(), 0, "the spool is stuck");
    assert!(run.damaged || run.events.values().all(|(_, acknowledged)| *acknowledged));
}

impl Run<'_> {
    fn push(&mut self, data: &[u8]) {
        match self.spool.push(data) {
            Ok(()) => {
                self.pushed += 1;
                self.events.insert(([self.process; 16], self.pushed), (data.into(), false));
            }
            Err(Error::Full) => assert!(self.spool.pending() > 0, "an empty spool is full"),
            Err(error) => panic!("{error}"),
        }
    }

    /// Sends a batch and acknowledges it. Says whether there was one.
    fn send(&mut self, max_bytes: usize) -> bool {
        let Some((stream, numbers, data)) = self.spool.next_batch(max_bytes) else { return false };
        assert!(data.len() == numbers.clone().count() || data.is_empty() && self.damaged);
        for (number, data) in numbers.clone().zip(data).filter(|_| stream != FORGED) {
            let (pushed, acknowledged) = self.events.get_mut(&(stream, number)).expect("pushed");
            assert_eq!(*pushed, data);
            assert!(!*acknowledged || self.damaged, "it is sent again after its acknowledgement");
            *acknowledged = true;
        }
        self.spool.acknowledge(&stream, *numbers.end());
        true
    }

    /// A connection that breaks before it has acknowledged anything.
    fn peek(&mut self) {
        self.spool.next_batch(100);
        self.spool.rewind();
    }

    /// `None` if the spool now claims to be of a later version.
    fn restart(self) -> Option<Self> {
        drop(self.spool);
        let process = self.process + 1;
        match OpenSpool::new(self.directory, [process; 16]) {
            Ok(spool) => Some(Self { spool, process, pushed: 0, ..self }),
            Err(error) if self.damaged && error.to_string().contains("later spool format") => None,
            Err(error) => panic!("{error}"),
        }
    }

    /// Overwrites part of a file, cuts it short, or removes it.
    fn damage(&mut self, choice: u8, bytes: &[u8]) {
        let [place, noise @ ..] = bytes else { return };
        let files = self.files();
        let path = &files[usize::from(choice) % files.len()];
        let mut contents = fs::read(path).unwrap();
        let place = usize::from(*place) % (contents.len() + 1);
        self.damaged = true;
        match noise {
            [] if place == 0 && path.extension().is_some() => {
                return fs::remove_file(path).unwrap();
            }
            [] => contents.truncate(place),
            _ => drop(
                contents.splice(place..contents.len().min(place + noise.len()), noise.to_vec()),
            ),
        }
        fs::write(path, contents).unwrap();
    }

    /// Plants a file with the right checksums around `bytes`, older than all the others.
    fn forge(&mut self, choice: u8, bytes: &[u8]) {
        let seal = |kind: u8, body: &[u8]| {
            let sealed = [b"LYSP\x01", &[kind][..], body].concat();
            [&sealed[..], &crc32fast::hash(&sealed).to_be_bytes()].concat()
        };
        let (number, record) = bytes.split_at(bytes.len().min(8));
        let position = [&FORGED, number].concat();
        let (name, contents) = match choice % 3 {
            0 => ("0000000000000000.result", seal(b'R', bytes)),
            1 => ("settled", seal(b'S', &position)),
            _ => {
                let checksum = crc32fast::hash(bytes).to_be_bytes();
                (
                    "0000000000000000.events",
                    [&seal(b'E', &position), &checksum[..], record].concat(),
                )
            }
        };
        self.damaged = true;
        fs::write(self.directory.join(name), contents).unwrap();
    }

    fn files(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.directory).unwrap();
        let mut files: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        files.sort();
        files
    }
}
