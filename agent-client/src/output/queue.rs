//! Whose output or progress is sent next, and when. It has no clock and no lock.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use lanyard_protocol::Output;

use super::buffer::{Buffer, Piece};
use crate::outcome::Progress;

/// What a command writes within this long shares a frame.
const GATHER: Duration = Duration::from_millis(25);
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);
/// The least that a frame takes of the window, which so bounds their number too.
const MIN_FRAME_COST: usize = 256;
/// For all commands that have ended. The slots bound those that run.
const MAX_ENDED_BYTES: usize = 16 << 20;
const MAX_ENDED: usize = 1024;

pub(crate) enum Update {
    Output(Piece),
    Progress(Progress),
}

#[derive(Default)]
pub(super) struct Queue {
    /// Only those that have written or reported something.
    commands: HashMap<Arc<str>, Entry>,
    /// The unacknowledged frames of this connection: command, end and cost.
    in_flight: Vec<(Arc<str>, u64, usize)>,
    /// Whether the hub that was last connected has the addition `output`.
    wanted: bool,
    turns: u64,
}

#[derive(Default)]
struct Entry {
    buffer: Buffer,
    /// Set while the buffer has something unsent.
    output_due: Option<Instant>,
    progress: Option<Progress>,
    /// Set while the progress is unsent.
    progress_due: Option<Instant>,
    progress_sent: Option<Instant>,
    /// When it last sent, counted in frames.
    turn: u64,
    ended: Option<Instant>,
}

impl Queue {
    /// Says whether something new has become due.
    pub(super) fn write(&mut self, id: &Arc<str>, stderr: bool, data: &[u8], now: Instant) -> bool {
        let entry = self.commands.entry(id.clone()).or_default();
        if !self.wanted {
            entry.buffer.skip(data.len());
            return false;
        }
        entry.buffer.write(stderr, data);
        let is_new = entry.output_due.is_none();
        entry.output_due.get_or_insert(now + GATHER);
        is_new
    }

    /// Says whether something new has become due.
    pub(super) fn report(&mut self, id: &Arc<str>, progress: Progress, now: Instant) -> bool {
        let entry = self.commands.entry(id.clone()).or_default();
        entry.progress = Some(progress);
        let due = entry.progress_sent.map_or(now, |sent| sent + PROGRESS_INTERVAL);
        self.wanted && entry.progress_due.replace(due).is_none()
    }

    /// Gives what goes with the result: how much the command wrote, and its last progress.
    pub(super) fn end(&mut self, id: &str, now: Instant) -> (u64, Option<Progress>) {
        let Some(entry) = self.commands.get_mut(id) else { return (0, None) };
        (entry.ended, entry.progress_due) = (Some(now), None);
        entry.output_due = entry.output_due.map(|_| now);
        let ending = (entry.buffer.written(), entry.progress.take());
        self.make_room();
        ending
    }

    /// The commands that ended last keep their output.
    fn make_room(&mut self) {
        let mut ended = Vec::from_iter(self.commands.values_mut().filter(|it| it.ended.is_some()));
        ended.sort_by_key(|entry| std::cmp::Reverse(entry.ended));
        let mut bytes = 0;
        for (count, entry) in ended.into_iter().enumerate() {
            bytes += entry.buffer.memory();
            if count >= MAX_ENDED {
                entry.buffer.clear();
            } else if bytes > MAX_ENDED_BYTES {
                entry.buffer.keep_only_the_end();
            }
        }
        self.commands.retain(|_, entry| !entry.is_finished());
    }

    /// From the command that has gone longest without a turn, among those with something due.
    pub(super) fn take(&mut self, max_bytes: usize, now: Instant) -> Option<(Arc<str>, Update)> {
        let room = self.room();
        let ready =
            self.commands.iter_mut().filter(|(_, it)| it.due(room).is_some_and(|at| at <= now));
        let (id, entry) = ready.min_by_key(|(_, entry)| entry.turn)?;
        self.turns += 1;
        entry.turn = self.turns;
        if entry.progress_due.take_if(|due| *due <= now).is_some() {
            entry.progress_sent = Some(now);
            return Some((id.clone(), Update::Progress(entry.progress.clone()?)));
        }
        let piece = entry.buffer.take(max_bytes.min(room));
        entry.output_due.take_if(|_| !entry.buffer.has_unsent());
        let piece = piece?;
        self.in_flight.push((id.clone(), piece.end(), piece.data.len().max(MIN_FRAME_COST)));
        Some((id.clone(), Update::Output(piece)))
    }

    /// When [`take`](Self::take) will have something, unless that needs an acknowledgement first.
    pub(super) fn due(&self) -> Option<Instant> {
        let room = self.room();
        self.commands.values().filter_map(|entry| entry.due(room)).min()
    }

    fn room(&self) -> usize {
        Output::WINDOW_BYTES.saturating_sub(self.in_flight.iter().map(|(.., cost)| cost).sum())
    }

    pub(super) fn acknowledge(&mut self, id: &str, through: u64) {
        self.in_flight.retain(|(of, end, _)| **of != *id || *end > through);
        let Some(entry) = self.commands.get_mut(id) else { return };
        entry.buffer.acknowledge(through);
        entry.output_due.take_if(|_| !entry.buffer.has_unsent());
        if entry.is_finished() {
            self.commands.remove(id);
        }
    }

    pub(super) fn rewind(&mut self, wanted: bool, now: Instant) {
        (self.wanted, self.in_flight) = (wanted, Vec::new());
        for entry in self.commands.values_mut() {
            if !wanted {
                entry.buffer.clear();
            }
            entry.buffer.rewind();
            entry.output_due = entry.buffer.has_unsent().then_some(now);
            entry.progress_due = (wanted && entry.progress.is_some()).then_some(now);
        }
        self.commands.retain(|_, entry| !entry.is_finished());
    }

    pub(super) fn is_idle(&self) -> bool {
        self.commands.is_empty()
    }

    /// How many commands have output that the hub has not acknowledged.
    pub(super) fn unacknowledged(&self) -> usize {
        self.commands.values().filter(|entry| !entry.buffer.is_empty()).count()
    }
}

impl Entry {
    fn due(&self, room: usize) -> Option<Instant> {
        let output = self.output_due.filter(|_| room >= MIN_FRAME_COST);
        output.into_iter().chain(self.progress_due).min()
    }

    fn is_finished(&self) -> bool {
        self.ended.is_some() && self.buffer.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn connected(wanted: bool) -> (Queue, Instant) {
        let (mut queue, now) = (Queue::default(), Instant::now());
        queue.rewind(wanted, now);
        (queue, now)
    }

    /// All that is due: each frame's command, and its size or its progress.
    fn drain(queue: &mut Queue, now: Instant) -> Vec<(String, u64)> {
        let show = |(id, update): (Arc<str>, Update)| match update {
            Update::Output(piece) => (id.to_string(), piece.data.len() as u64),
            Update::Progress(progress) => (id.to_string(), progress.done.unwrap()),
        };
        std::iter::from_fn(|| queue.take(usize::MAX, now)).map(show).collect()
    }

    #[test]
    fn small_writes_share_a_frame_that_later_ones_do_not_postpone() {
        let ((mut queue, now), id) = (connected(true), Arc::from("a"));
        assert!(queue.write(&id, false, b"one", now));
        assert!(!queue.write(&id, false, b"two", now + GATHER / 2));
        assert_eq!(drain(&mut queue, now + GATHER / 2), []);
        assert_eq!(queue.due(), Some(now + GATHER));
        assert_eq!(drain(&mut queue, now + GATHER), [("a".into(), 6)]);
        assert_eq!(queue.due(), None);
    }

    #[test]
    fn flood_fills_the_window_and_a_quiet_command_has_the_next_turn() {
        let (mut queue, now) = connected(true);
        queue.write(&"flood".into(), false, &vec![0; 1 << 20], now);
        let sent: u64 = drain(&mut queue, now + GATHER).iter().map(|(_, size)| size).sum();
        assert_eq!(sent, Output::WINDOW_BYTES as u64);
        queue.write(&"quiet".into(), false, b"line", now);
        assert_eq!(queue.due(), None);
        queue.acknowledge("flood", 16 << 10);
        assert_eq!(drain(&mut queue, now + GATHER)[0], ("quiet".into(), 4));
    }

    #[test]
    fn progress_is_paced_and_only_the_latest_is_sent() {
        let ((mut queue, now), id) = (connected(true), Arc::from("a"));
        let step = |done| Progress { done: Some(done), total: None, message: String::new() };
        queue.report(&id, step(1), now);
        assert_eq!(drain(&mut queue, now), [("a".into(), 1)]);
        queue.report(&id, step(2), now);
        queue.report(&id, step(3), now);
        assert_eq!(drain(&mut queue, now + PROGRESS_INTERVAL / 2), []);
        assert_eq!(drain(&mut queue, now + PROGRESS_INTERVAL), [("a".into(), 3)]);
    }

    #[test]
    fn ended_commands_are_bounded_together_and_each_keeps_its_last_bytes() {
        let (mut queue, now) = connected(true);
        for number in 0..MAX_ENDED + 50 {
            let (id, now) = (Arc::from(number.to_string()), now + GATHER * number as u32);
            queue.write(&id, false, &[0; 40_000], now);
            queue.end(&id, now);
        }
        let memory: usize = queue.commands.values().map(|entry| entry.buffer.memory()).sum();
        assert!(memory < MAX_ENDED_BYTES + (2 << 20), "{memory}");
        assert_eq!(queue.unacknowledged(), MAX_ENDED);
        let mut first_of = |id: &str| queue.commands.get_mut(id)?.buffer.take(usize::MAX);
        assert!(first_of("49").is_none());
        assert_eq!(first_of("50").unwrap().end(), 40_000);
        assert_eq!(first_of("1000").unwrap().at, 0);
    }

    #[test]
    fn nothing_is_kept_for_a_hub_without_the_addition() {
        let ((mut queue, now), id) = (connected(true), Arc::from("a"));
        queue.write(&id, false, b"before", now);
        queue.rewind(false, now);
        queue.write(&id, false, b"after", now);
        assert_eq!((queue.unacknowledged(), queue.due()), (0, None));
        queue.end(&id, now);
        assert!(queue.is_idle());
    }
}
