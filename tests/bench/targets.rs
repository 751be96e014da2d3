//! What the hub is meant to reach.

use crate::{
    results::Record,
    scenarios::{Scenario, burst, command, events, idle, restart, revoke},
    side::Side,
};

pub struct Target {
    pub scenario: Scenario,
    pub side: Side,
    pub figure: &'static str,
    pub wording: &'static str,
    pub bound: Bound,
}

pub enum Bound {
    AtMost(f64),
    /// As a multiple of the same figure of NATS.
    TimesNatsOrLess(f64),
    TimesNatsOrMore(f64),
}

pub const TARGETS: [Target; 12] = {
    use Bound::*;
    use Scenario::*;
    const fn hub(
        scenario: Scenario,
        figure: &'static str,
        wording: &'static str,
        bound: Bound,
    ) -> Target {
        Target { scenario, side: Side::Hub, figure, wording, bound }
    }
    const fn on_postgres(target: Target) -> Target {
        Target { side: Side::HubPostgres, ..target }
    }
    [
        hub(Idle, idle::MEMORY, "at most 1/6 of NATS", TimesNatsOrLess(1.0 / 6.0)),
        hub(Burst, burst::MEMORY, "at most 32", AtMost(32.0)),
        hub(Idle, idle::CONNECT, "no more than NATS", TimesNatsOrLess(1.0)),
        hub(EventsDeep, events::RATE, "2× JetStream without fsync", TimesNatsOrMore(2.0)),
        hub(EventsWide, events::RATE, "1× JetStream without fsync", TimesNatsOrMore(1.0)),
        hub(Command, command::IN_COMMITS, "at most 8", AtMost(8.0)),
        on_postgres(hub(Command, command::IN_COMMITS, "at most 8", AtMost(8.0))),
        hub(Revoke, revoke::P99, "under 25", AtMost(25.0)),
        on_postgres(hub(Revoke, revoke::P99, "under 100", AtMost(100.0))),
        hub(Idle, idle::IDLE_CPU, "under 5", AtMost(5.0)),
        hub(Restart, restart::ALL_BACK, "at most 30", AtMost(30.0)),
        hub(Restart, restart::FAILED_CALLS, "none", AtMost(0.0)),
    ]
};

impl Target {
    /// The hub's median over that of NATS.
    pub fn ratio(&self, record: &Record) -> Option<f64> {
        let median = |side| Some(record.sample(self.figure, side)?.median());
        Some(median(self.side)? / median(Side::Nats)?)
    }

    /// `None` if the run cannot say.
    pub fn is_met(&self, record: &Record) -> Option<bool> {
        let met = match self.bound {
            Bound::AtMost(limit) => record.sample(self.figure, self.side)?.median() <= limit,
            Bound::TimesNatsOrLess(times) => self.ratio(record)? <= times,
            Bound::TimesNatsOrMore(times) => self.ratio(record)? >= times,
        };
        (record.scale == 1.0).then_some(met)
    }
}
