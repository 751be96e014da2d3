//! What the hub is meant to reach.

use crate::{
    results::Record,
    scenarios::{
        Scenario, broadcast, burst, command, cutoff, events, idle, output, restart, revoke,
        rollout, sdks, senders, writers,
    },
    side::Side,
};

pub struct Target {
    pub scenario: Scenario,
    pub side: Side,
    /// The side of NATS that it is shown beside.
    pub rival: Side,
    pub figure: &'static str,
    pub wording: &'static str,
    pub bound: Bound,
}

pub enum Bound {
    AtMost(f64),
    AtLeast(f64),
    /// As a multiple of the same figure of NATS.
    TimesNatsOrLess(f64),
    TimesNatsOrMore(f64),
}

pub const TARGETS: [Target; 34] = {
    use Bound::*;
    use Scenario::*;
    const fn hub(
        scenario: Scenario,
        figure: &'static str,
        wording: &'static str,
        bound: Bound,
    ) -> Target {
        Target { scenario, side: Side::Hub, rival: Side::Nats, figure, wording, bound }
    }
    const fn on_postgres(target: Target) -> Target {
        Target { side: Side::HubPostgres, ..target }
    }
    const fn slow_disk(target: Target) -> Target {
        Target { side: Side::HubDisk4, ..target }
    }
    const fn distant(target: Target) -> Target {
        Target { side: Side::HubDistant4, ..target }
    }
    const fn durable(target: Target) -> Target {
        Target { rival: Side::NatsSync, ..target }
    }
    [
        slow_disk(hub(Cutoff, cutoff::WORST, "at most 10 syncs", AtMost(10.0))),
        distant(hub(Cutoff, cutoff::WORST, "at most 30 round trips", AtMost(30.0))),
        slow_disk(hub(Cutoff, cutoff::ALL_FAILED, "none", AtMost(0.0))),
        distant(hub(Cutoff, cutoff::ALL_FAILED, "none", AtMost(0.0))),
        slow_disk(hub(CutoffBatches, cutoff::WORST, "at most 10 syncs", AtMost(10.0))),
        distant(hub(CutoffBatches, cutoff::WORST, "at most 30 round trips", AtMost(30.0))),
        slow_disk(hub(CutoffBatches, cutoff::ALL_FAILED, "none", AtMost(0.0))),
        distant(hub(CutoffBatches, cutoff::ALL_FAILED, "none", AtMost(0.0))),
        hub(Broadcast, broadcast::IN_EVENTS, "at most 5", AtMost(5.0)),
        hub(Rollout, rollout::GROWTH, "1, and at most 1.2 for noise", AtMost(1.2)),
        hub(Output, output::P99, "under 250", AtMost(250.0)),
        on_postgres(hub(Output, output::P99, "under 250", AtMost(250.0))),
        distant(hub(Output, output::P99, "under 250", AtMost(250.0))),
        slow_disk(hub(Senders, senders::PER_UNIT, "10 a sync", AtLeast(10.0))),
        distant(hub(Senders, senders::PER_UNIT, "3 a round trip", AtLeast(3.0))),
        durable(hub(Senders, senders::RATE, "3× JetStream with fsync", TimesNatsOrMore(3.0))),
        distant(hub(Command, command::EVENT_IN_UNITS, "at most 5 round trips", AtMost(5.0))),
        distant(hub(Command, command::COMMAND_IN_UNITS, "at most 12 round trips", AtMost(12.0))),
        distant(hub(Writers, writers::GAIN, "at least 2.5", AtLeast(2.5))),
        hub(EventsDeep, events::RATE, "3× JetStream without fsync", TimesNatsOrMore(3.0)),
        hub(EventsWide, events::RATE, "1.6× JetStream without fsync", TimesNatsOrMore(1.6)),
        hub(Python, sdks::RATE, "1× JetStream without fsync", TimesNatsOrMore(1.0)),
        hub(Python, sdks::LONE_RATE, "1× JetStream without fsync", TimesNatsOrMore(1.0)),
        hub(Node, sdks::RATE, "1× JetStream without fsync", TimesNatsOrMore(1.0)),
        hub(Node, sdks::LONE_RATE, "1× JetStream without fsync", TimesNatsOrMore(1.0)),
        hub(Idle, idle::CONNECT, "at most half of NATS", TimesNatsOrLess(0.5)),
        hub(Idle, idle::MEMORY, "at most 3.1", AtMost(3.1)),
        hub(Catalog, idle::MEMORY, "under 4", AtMost(4.0)),
        hub(Burst, burst::MEMORY, "at most 32", AtMost(32.0)),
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
        Some(median(self.side)? / median(self.rival)?)
    }

    /// `None` if the run cannot say.
    pub fn is_met(&self, record: &Record) -> Option<bool> {
        let met = match self.bound {
            Bound::AtMost(limit) => record.sample(self.figure, self.side)?.median() <= limit,
            Bound::AtLeast(limit) => record.sample(self.figure, self.side)?.median() >= limit,
            Bound::TimesNatsOrLess(times) => self.ratio(record)? <= times,
            Bound::TimesNatsOrMore(times) => self.ratio(record)? >= times,
        };
        (record.scale == 1.0).then_some(met)
    }
}
