//! The hub's time: the wall clock, without its jumps.
//!
//! Too much that cannot be undone follows from the time: events are deleted, commands expire, and an
//! agent that is told that it has expired stops for good. So after a jump the hub goes on counting
//! from where it was, and believes the new time only once that has held.
//!
//! Times here are milliseconds. An offset is a time since 1970 less the machine's uptime.

use std::{
    ops::Range,
    sync::{LazyLock, Mutex, PoisonError},
    time::{SystemTime, UNIX_EPOCH},
};

/// A smaller step is an ordinary correction, and is followed at once.
const TOLERANCE: i64 = 2_000;
/// How long a new time has to hold.
const HOLD: i64 = 5 * 60_000;
/// A start this far from the database's last time may be on a wrong clock.
const GAP: i64 = 10 * 60_000;

static CLOCK: LazyLock<Mutex<Clock>> = LazyLock::new(|| Mutex::new(Clock::new(Reading::take())));

pub(super) fn now() -> i64 {
    with(Clock::read)
}

/// The times that have passed only if the clock was right when the hub started, while that is in
/// doubt.
pub(super) fn in_doubt() -> Option<Range<i64>> {
    with(|clock, reading| {
        clock.read(reading);
        clock.doubt.as_ref().map(|doubt| doubt.times.clone())
    })
}

/// Compares the clock with the `last` time at which the database was in use.
pub(super) fn resume_from(last: i64) {
    with(|clock, reading| clock.resume_from(last, reading));
}

fn with<T>(action: impl FnOnce(&mut Clock, Reading) -> T) -> T {
    let mut clock = CLOCK.lock().unwrap_or_else(PoisonError::into_inner);
    action(&mut clock, Reading::take())
}

#[derive(Clone, Copy)]
struct Reading {
    wall: i64,
    uptime: i64,
}

impl Reading {
    /// A process that is stopped between its looks at the two clocks looks again.
    fn take() -> Self {
        loop {
            let before = uptime();
            let wall = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
            if uptime() - before < TOLERANCE / 4 {
                return Self { wall: wall.as_millis() as i64, uptime: before };
            }
        }
    }

    fn offset(self) -> i64 {
        self.wall - self.uptime
    }
}

/// It goes on while the machine is suspended, so waking up is no jump.
#[cfg(target_os = "linux")]
fn uptime() -> i64 {
    let time = rustix::time::clock_gettime(rustix::time::ClockId::Boottime);
    time.tv_sec * 1000 + time.tv_nsec / 1_000_000
}

#[cfg(not(target_os = "linux"))]
fn uptime() -> i64 {
    static START: LazyLock<std::time::Instant> = LazyLock::new(std::time::Instant::now);
    START.elapsed().as_millis() as i64
}

struct Clock {
    /// The one that is believed.
    offset: i64,
    /// The first reading of a time that is not believed yet.
    jump: Option<Reading>,
    doubt: Option<Doubt>,
}

/// The hub has either been down for long, or has started on a clock that is ahead.
struct Doubt {
    /// From the database's last time to the start.
    times: Range<i64>,
    /// An uptime.
    until: i64,
}

impl Clock {
    fn new(reading: Reading) -> Self {
        Self { offset: reading.offset(), jump: None, doubt: None }
    }

    fn resume_from(&mut self, last: i64, reading: Reading) {
        let now = self.read(reading);
        if now > last + GAP {
            tracing::warn!(
                "the database was last used {} ago by this clock. In case the clock is wrong, nothing that expired meanwhile is deleted or ended for {}",
                span(now - last),
                span(HOLD),
            );
            self.doubt = Some(Doubt { times: last..now, until: reading.uptime + HOLD });
        } else if now < last - GAP {
            self.offset = last - reading.uptime;
        }
    }

    fn read(&mut self, reading: Reading) -> i64 {
        self.doubt.take_if(|doubt| reading.uptime >= doubt.until);
        let step = reading.offset() - self.offset;
        if step.abs() <= TOLERANCE {
            if self.jump.is_some() {
                tracing::warn!("the wall clock is back; its jump had no effect");
            }
        } else if let Some(doubt) = &mut self.doubt
            && (doubt.times.start..doubt.times.end).contains(&reading.wall)
        {
            tracing::warn!("the wall clock was set back by {}, and is followed", span(step));
            doubt.times.end = reading.wall;
        } else {
            let same = self.jump.filter(|it| (it.offset() - reading.offset()).abs() <= TOLERANCE);
            if same.is_none() {
                tracing::warn!(
                    "the wall clock has jumped {} by {}. The hub keeps its own time unless that holds for {}",
                    if step > 0 { "ahead" } else { "back" },
                    span(step),
                    span(HOLD),
                );
            }
            if reading.uptime < self.jump.insert(same.unwrap_or(reading)).uptime + HOLD {
                return reading.uptime + self.offset;
            }
            tracing::warn!("the wall clock's jump of {} has held, and is followed", span(step));
        }
        (self.offset, self.jump) = (reading.offset(), None);
        reading.wall
    }
}

fn span(milliseconds: i64) -> String {
    match (milliseconds.abs() + 500) / 1000 {
        seconds @ ..120 => format!("{seconds} seconds"),
        seconds @ ..7200 => format!("{} minutes", seconds / 60),
        seconds @ ..172_800 => format!("{} hours", seconds / 3600),
        seconds => format!("{} days", seconds / 86_400),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: i64 = 1_800_000_000_000;
    const DAY: i64 = 86_400_000;

    /// A wall clock that is `wrong` by so much, this long after the start.
    fn at(uptime: i64, wrong: i64) -> Reading {
        Reading { wall: START + uptime + wrong, uptime }
    }

    #[test]
    fn jump_either_way_counts_only_once_it_has_held() {
        for jump in [8 * DAY, -8 * DAY] {
            let mut clock = Clock::new(at(0, 0));
            assert_eq!(clock.read(at(1000, jump)), START + 1000);
            assert_eq!(clock.read(at(4000, 0)), START + 4000);
            assert_eq!(clock.read(at(5000, jump)), START + 5000);
            assert_eq!(clock.read(at(HOLD + 4999, jump)), START + HOLD + 4999);
            assert_eq!(clock.read(at(HOLD + 5000, jump)), START + HOLD + 5000 + jump);
        }
    }

    #[test]
    fn clock_that_keeps_jumping_is_never_believed_and_one_that_drifts_always_is() {
        let (mut jumping, mut drifting) = (Clock::new(at(0, 0)), Clock::new(at(0, 0)));
        for minute in 1..100 {
            let uptime = minute * 60_000;
            assert_eq!(jumping.read(at(uptime, minute * DAY)), START + uptime);
            assert_eq!(drifting.read(at(uptime, minute * 500)), START + uptime + minute * 500);
        }
    }

    #[test]
    fn start_long_after_the_last_time_is_in_doubt_until_it_has_held() {
        let mut clock = Clock::new(at(0, 0));
        clock.resume_from(START - DAY, at(0, 0));
        assert_eq!(clock.read(at(HOLD - 1, 0)), START + HOLD - 1);
        assert_eq!(clock.doubt.as_ref().unwrap().times, START - DAY..START);
        clock.read(at(HOLD, 0));
        assert!(clock.doubt.is_none());
    }

    #[test]
    fn start_on_a_clock_that_is_ahead_follows_its_correction_at_once() {
        let mut clock = Clock::new(at(0, 8 * DAY));
        clock.resume_from(START - 1000, at(0, 8 * DAY));
        assert_eq!(clock.read(at(3000, 0)), START + 3000);
        assert_eq!(clock.doubt.unwrap().times, START - 1000..START + 3000);
    }

    #[test]
    fn start_before_the_last_time_goes_on_from_that() {
        let mut clock = Clock::new(at(0, -START));
        clock.resume_from(START, at(0, -START));
        assert_eq!(clock.read(at(3000, -START)), START + 3000);
    }
}
