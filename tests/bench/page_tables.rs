//! Which figures docs/performance.md shows, and what it calls them. Each is in one table only.

use crate::{
    scenarios::{
        Scenario::{self, *},
        burst, command,
        cutoff::{self, Kind},
        events, idle, output, restart, revoke, sdks, senders,
    },
    side::Side::{self, *},
};

pub struct Table {
    /// As in the page's marker.
    pub name: &'static str,
    pub head: Vec<&'static str>,
    pub rows: Vec<Row>,
}

/// A row that is too short ends in dashes.
pub type Row = (&'static str, Vec<Cell>);

/// The figures of which a cell shows the highest. Most cells have one.
pub type Cell = Vec<(Scenario, String, Side)>;

const CONDITIONS: [Side; 4] = [HubDisk2, HubDisk4, HubDistant1, HubDistant4];

const EVENT: &str = "An event's acknowledgement, ms";
const LAST_RESULT: &str = "From the request to the last result, s";

pub fn all() -> Vec<Table> {
    vec![
        headline(),
        conditions(),
        connections(),
        events(),
        streams(),
        commands(),
        nodes(),
        revoking(),
        callers(),
        restarts(),
        agents(),
        history(),
        misbehaviour(),
    ]
}

/// Makes rows that have one figure, with a cell for each of `sides`.
fn across(sides: &[Side]) -> impl Fn(&'static str, Scenario, &str) -> Row {
    move |label, scenario, figure| {
        (label, sides.iter().map(|side| vec![(scenario, figure.into(), *side)]).collect())
    }
}

fn conditions_head(corner: &'static str) -> Vec<&'static str> {
    [corner].into_iter().chain(CONDITIONS.map(Side::name)).collect()
}

fn headline() -> Table {
    let row = across(&[Hub, HubPostgres, Nats, NatsSync]);
    let rows = vec![
        row("Memory with no agent, MiB", Idle, "Resident memory with no agent, MiB"),
        row("Memory with 15,000 idle agents, MiB", Idle, "Resident memory with all agents, MiB"),
        row("Connects a second", Idle, "Connects per second"),
        row("Events a second, in bursts from 32 agents", EventsDeep, events::RATE),
        row("Events a second, singly from 1,000 agents", EventsWide, events::RATE),
        row("Commands a second, from 64 senders", Senders, senders::RATE),
        row("A lone command's round trip, ms", Command, command::MEDIAN),
        row("A lone event's acknowledgement, ms", Command, EVENT),
        row("One command to 10,000 agents, with all results, s", Broadcast, LAST_RESULT),
        row("Revoking an agent under full event load, p99, ms", Revoke, revoke::P99),
    ];
    let head = vec!["", "Lanyard, SQLite", "Lanyard, PostgreSQL", "NATS", "NATS with fsync"];
    Table { name: "headline", head, rows }
}

fn conditions() -> Table {
    let row = across(&CONDITIONS);
    let rows = vec![
        row("Commands a second, from 64 senders", Senders, senders::RATE),
        row("A lone command's round trip, ms", Command, command::MEDIAN),
        row("A lone event's acknowledgement, ms", Command, EVENT),
    ];
    Table { name: "conditions", head: conditions_head(""), rows }
}

fn connections() -> Table {
    let row = across(&[Hub, HubPostgres, HubTls, Nats, NatsTls]);
    let rows = vec![
        row("Memory per idle agent, KiB", Idle, idle::MEMORY),
        row("The same with a catalogue, KiB", Catalog, idle::MEMORY),
        row("The same after large messages, KiB", Burst, burst::MEMORY),
        row("CPU while 15,000 idle, % of a core", Idle, idle::IDLE_CPU),
        row("CPU per connect, 64 at once, µs", Idle, idle::CONNECT),
        row("CPU for a lone connect, µs", Idle, "Server CPU per lone connect, µs"),
    ];
    let head = vec!["", "SQLite", "PostgreSQL", "SQLite, TLS", "NATS", "NATS, TLS"];
    Table { name: "connections", head, rows }
}

fn events() -> Table {
    let (row, with_tls) = (across(&[Hub, Nats, NatsSync]), across(&[HubTls, NatsTls]));
    let rows = vec![
        with_tls("32 agents over TLS, in bursts", EventsDeep, events::RATE),
        with_tls("1,000 agents over TLS, singly", EventsWide, events::RATE),
        row("One Python process, in bursts", Python, sdks::RATE),
        row("One Python process, singly", Python, sdks::LONE_RATE),
        row("One Node process, in bursts", Node, sdks::RATE),
        row("One Node process, singly", Node, sdks::LONE_RATE),
    ];
    let head = vec!["Events a second from", "Lanyard", "NATS", "NATS with fsync"];
    Table { name: "events", head, rows }
}

fn streams() -> Table {
    let row = |label, figure| across(&[Hub, HubPostgres])(label, Readers, figure);
    let rows = vec![
        row("With no stream open", "Server CPU with none open, % of its core"),
        row("With 200 streams open", "Server CPU with all open, % of its core"),
    ];
    Table { name: "streams", head: vec!["CPU, % of a core", "SQLite", "PostgreSQL"], rows }
}

fn commands() -> Table {
    let row = across(&[Hub, HubPostgres, HubDisk4, HubDistant4]);
    let rows = vec![
        row("A lone command, p99, ms", Command, "Its 99th percentile, ms"),
        row("A command among 64 senders, p99, ms", Senders, "99th percentile, ms"),
        row("A line of output reaches its reader, p99, ms", Output, output::P99),
        row("A rollout over 10,000 agents, 100 at a time, s", Rollout, LAST_RESULT),
        row(
            "Queueing a command for 20,000 agents, s",
            Selector,
            "On tables loaded without `ANALYZE`, s",
        ),
    ];
    let head = vec!["", "SQLite", "PostgreSQL", "4 ms disk", "PostgreSQL 4 ms away"];
    Table { name: "commands", head, rows }
}

fn nodes() -> Table {
    let (row, on_three) = (across(&[HubDistant1, HubDistant4]), across(&[HubCluster1]));
    let rows = vec![
        row("Commits a second, one node", Writers, "Commits per second, one node"),
        row("Commits a second, three nodes", Writers, "Commits per second, three nodes"),
        on_three("Commands a second from 64 senders, three nodes", Senders, senders::RATE),
    ];
    Table { name: "nodes", head: vec!["", "PostgreSQL 1 ms away", "PostgreSQL 4 ms away"], rows }
}

fn revoking() -> Table {
    let behind = |label, kinds: &[Kind], figure: &str| -> Row {
        let source = |kind: &Kind, side| {
            let scenario = if Kind::BATCHES.contains(kind) { CutoffBatches } else { Cutoff };
            (scenario, kind.figure(figure), side)
        };
        (label, CONDITIONS.map(|side| kinds.iter().map(|it| source(it, side)).collect()).into())
    };
    let p99 = |label, kind| behind(label, &[kind], cutoff::P99);
    let every = [&Kind::CALLERS[..], &Kind::BATCHES].concat();
    let rows = vec![
        p99("1,000 callers send commands", Kind::Sends),
        p99("1,000 callers mint agents", Kind::Mints),
        p99("1,000 agents enrol", Kind::Enrolments),
        p99("1,000 people log in", Kind::Logins),
        p99("1,000 callers long-poll events", Kind::LongPolls),
        p99("1,000 callers search agents", Kind::Searches),
        p99("1,000 callers revoke in bulk", Kind::BulkRevokes),
        p99("1,000 agents send events during pruning", Kind::Pruning),
        p99("Four callers send to 10,000 agents", Kind::Broadcasts),
        p99("Four rollouts cover 10,000 agents", Kind::Rollouts),
        p99("100 agents flood output", Kind::Output),
        behind("Slowest revoke of all, ms", &every, cutoff::SLOWEST),
        behind("Most revokes that failed under one load", &every, cutoff::FAILED),
    ];
    Table { name: "revoking", head: conditions_head("A revoke's p99 in ms, while"), rows }
}

fn callers() -> Table {
    let row = |label, kind: Kind| across(&CONDITIONS)(label, Cutoff, &kind.figure(cutoff::SERVED));
    let rows = vec![
        row("Commands sent", Kind::Sends),
        row("Agents minted", Kind::Mints),
        row("Agents enrolled", Kind::Enrolments),
        row("Logins", Kind::Logins),
        row("Long polls answered", Kind::LongPolls),
        row("Searches", Kind::Searches),
    ];
    Table { name: "callers", head: conditions_head("Each second"), rows }
}

fn restarts() -> Table {
    let row = |label, figure: &str| -> Row {
        (label, [Restart, Crash].map(|scenario| vec![(scenario, figure.into(), Hub)]).into())
    };
    let rows = vec![
        row("Until the old process has ended, s", "Until the old process has ended, s"),
        row("Until all 15,000 agents are back, s", restart::ALL_BACK),
        row("Longest gap in API answers, ms", "Longest time without an API answer, ms"),
        row("API calls that the new process failed", restart::FAILED_CALLS),
    ];
    Table { name: "restarts", head: vec!["", "SIGTERM", "SIGKILL"], rows }
}

fn agents() -> Table {
    let row = |label, figure| across(&[HubTenth, Hub])(label, Agents, figure);
    let rows = vec![
        row("Starting the hub, ms", "Start, ms"),
        row("Counting the fleet, ms", "Fleet counts, ms"),
        row("The list's last page, ms", "Last page, ms"),
        row("The 100 agents in one rack, by label, ms", "The 100 with a label, ms"),
        row("A search with many matches, ms", "A search that half match, ms"),
        row("A search with one match, ms", "A search that only the last matches, ms"),
        row("A label that no agent has, ms", "A label that none has, ms"),
        row(
            "Two common labels that never occur together, ms",
            "Two common labels that none has both of, ms",
        ),
        row("Flagged agents, when there are none, ms", "The flagged ones, if none is, ms"),
        row("Memory, MiB", "Resident memory, MiB"),
    ];
    Table { name: "agents", head: vec!["", "100,000 agents", "1,000,000 agents"], rows }
}

fn history() -> Table {
    let row = |label, figure| across(&[HubTenth, Hub])(label, History, figure);
    let rows = vec![
        row("A page from the middle, ms", "A page in the middle, ms"),
        row("One agent's 100 scattered events, ms", "A quiet agent's 100 events, ms"),
        row("Pruning a million events, ms", "Pruning half: time per million events, ms"),
        row("Disk space per event, bytes", "Bytes on disk per event"),
    ];
    Table { name: "history", head: vec!["", "1,000,000 events", "10,000,000 events"], rows }
}

fn misbehaviour() -> Table {
    let row = |label, figure| across(&[Hub])(label, Misbehaviour, figure);
    let half = |which| (Misbehaviour, format!("Most memory in the {which} half, MiB"), Hub);
    let rows = vec![
        ("The hub's peak memory, MiB", vec![vec![half("first"), half("second")]]),
        row("Another agent's command, median, ms", "An honest agent's command, median, ms"),
        row("Another agent's command, slowest, ms", "An honest agent's command, slowest, ms"),
    ];
    Table { name: "misbehaviour", head: vec!["", "SQLite"], rows }
}
