//! A checker that could not fail would prove nothing. Each history here breaks one promise.

mod batches;
mod output;

use super::{Promise, check};
use crate::faults::history::{Command, Entry, Life, Limits, Progress, Span, Stop, View};

const AGENT: &str = "agt_1";

/// The promises that are broken when `entries` follow the start of process 1.
fn broken(entries: impl IntoIterator<Item = Entry>) -> Vec<Promise> {
    let history: Vec<_> =
        [spawning(1)].into_iter().chain(entries).chain([Entry::Settled]).collect();
    check(&history).0.into_keys().collect()
}

fn spawning(life: Life) -> Entry {
    Entry::Spawning { life, agent: AGENT.into(), slot: 0, released: false }
}

fn sending(limits: Limits) -> Entry {
    Entry::Sending { job: 7, limits }
}

fn aged(life: Life, events: u64, results: u64) -> Entry {
    Entry::Aged(Progress { life, events, results })
}

/// The log holds these events of process 1, and the reader saw them.
fn stored(spans: &[(u64, u64)]) -> Vec<Entry> {
    spans
        .iter()
        .flat_map(|numbers| [Entry::Read, Entry::Stored].map(|it| it(span(*numbers))))
        .collect()
}

fn span((first, last): (u64, u64)) -> Span {
    Span { agent: AGENT.into(), life: 1, first, last, intact: true }
}

fn command(state: &str, attempts: u32, answered_by: Option<u32>) -> Command {
    let (id, agent, answer) = ("cmd_1".into(), AGENT.into(), answered_by.map(|life| (life, 7)));
    Command {
        id,
        job: 7,
        agent,
        batch: None,
        sent_at: None,
        retry: false,
        state: state.into(),
        attempts,
        started: false,
        answer,
    }
}

#[test]
fn lost_doubled_shuffled_invented_and_skipped_events_are_named() {
    let verdict = |stored: &[(u64, u64)], read: &[(u64, u64)]| {
        let agent = [
            Entry::Emitting { life: 1, through: 9 },
            Entry::Emitted { life: 1, through: 6 },
            Entry::Acknowledged { life: 1, through: 3 },
        ];
        let read = read.iter().map(|numbers| Entry::Read(span(*numbers)));
        let stored = stored.iter().map(|numbers| Entry::Stored(span(*numbers)));
        broken(agent.into_iter().chain(read).chain(stored))
    };
    let log = |stored: &[(u64, u64)]| verdict(stored, stored);
    assert_eq!(verdict(&[(1, 7)], &[(1, 2), (3, 7)]), []);
    assert_eq!(log(&[(1, 2), (4, 6)]), [Promise::Durable]);
    assert_eq!(log(&[(1, 5)]), [Promise::Spooled]);
    assert_eq!(log(&[(1, 4), (4, 6)]), [Promise::Once]);
    assert_eq!(log(&[(4, 6), (1, 3)]), [Promise::Ordered]);
    assert_eq!(log(&[(1, 9), (10, 10)]), [Promise::Authentic]);
    assert_eq!(verdict(&[(1, 6)], &[(1, 2), (4, 6)]), [Promise::Cursor]);
}

#[test]
fn a_log_that_ends_before_the_readers_cursor_has_lost_events() {
    let verdict = |body: &str| broken([Entry::Refused { status: 409, body: body.into() }]);
    assert_eq!(verdict("That cursor is ahead of every event here"), [Promise::Durable]);
    assert_eq!(verdict("That name is taken"), [Promise::Outage]);
}

#[test]
fn a_second_run_is_named_unless_it_is_a_retry_in_another_process() {
    let verdict = |retry, lives: [u32; 2]| {
        let ended = Entry::Ended(Command { retry, ..command("interrupted", 2, None) });
        let runs = lives.map(|life| Entry::Began { life, job: 7, intact: true });
        broken([spawning(2)].into_iter().chain(runs).chain([ended]))
    };
    assert_eq!(verdict(true, [1, 2]), []);
    assert_eq!(verdict(true, [1, 1]), [Promise::RunsOnce]);
    assert_eq!(verdict(false, [1, 2]), [Promise::RunsOnce]);
}

#[test]
fn a_command_whose_success_was_acknowledged_may_end_in_no_other_way() {
    let verdict = |ended| {
        broken([
            Entry::Began { life: 1, job: 7, intact: true },
            Entry::Cancelling { job: 7 },
            Entry::Finishing { life: 1, job: 7, ok: true },
            Entry::Stopped { life: 1, why: Stop::Flushed },
            Entry::Ended(ended),
        ])
    };
    assert_eq!(verdict(command("succeeded", 1, Some(1))), []);
    assert_eq!(verdict(command("succeeded", 1, Some(2))), [Promise::TrueState]);
    assert_eq!(verdict(command("failed", 1, Some(1))), [Promise::TrueState]);
    for state in ["failed", "expired", "cancelled", "interrupted", "sent"] {
        assert_eq!(verdict(command(state, 1, None)), [Promise::TrueState], "{state}");
    }
}

#[test]
fn an_event_a_dispatch_or_a_result_after_a_cut_off_is_named() {
    let view = |event: &str, command| View {
        last_event: Some(event.into()),
        last_event_at: Some(10),
        cut_off_at: Some(10),
        commands: vec![command],
    };
    let verdict = |later| {
        broken([
            Entry::CutOff { agent: AGENT.into(), view: view("5", command("sent", 1, None)) },
            Entry::StillCutOff { agent: AGENT.into(), view: later },
        ])
    };
    assert_eq!(verdict(view("5", command("interrupted", 1, None))), []);
    assert_eq!(verdict(view("6", command("sent", 1, None))), [Promise::Fence]);
    let late = View { last_event_at: Some(11), ..view("5", command("sent", 1, None)) };
    assert_eq!(verdict(late), [Promise::Fence]);
    assert_eq!(verdict(view("5", command("sent", 2, None))), [Promise::Fence]);
    assert_eq!(verdict(view("5", command("succeeded", 1, Some(1)))), [Promise::Fence]);

    let (other, mut later) = (
        Command { id: "cmd_0".into(), ..command("succeeded", 1, Some(1)) },
        view("5", command("sent", 1, None)),
    );
    later.commands.push(other);
    assert_eq!(verdict(later.clone()), [], "an older command has come into view");
    later.commands.reverse();
    assert_eq!(verdict(later), [Promise::Fence]);
}

#[test]
fn an_agent_may_stop_only_for_what_was_done_to_it() {
    let causes = [
        (Stop::Revoked, Entry::Revoking { agent: AGENT.into() }),
        (Stop::Expired, Entry::Rotating { agent: AGENT.into() }),
        (Stop::Rejected, Entry::Tampering { slot: 0 }),
    ];
    for (why, cause) in causes {
        let stopped = Entry::Stopped { life: 1, why };
        assert_eq!(broken([cause.clone(), stopped.clone()]), []);
        assert_eq!(broken([stopped, cause]), [Promise::Outage]);
    }
}

#[test]
fn a_power_cut_excuses_only_events_that_were_neither_acknowledged_nor_due_to_be_synced() {
    let verdict = |before_the_cut: &[Entry], log: &[(u64, u64)]| {
        let agent = vec![
            Entry::Emitting { life: 1, through: 9 },
            Entry::Emitted { life: 1, through: 9 },
            Entry::Acknowledged { life: 1, through: 2 },
        ];
        let cut = vec![Entry::PowerCut { agent: AGENT.into() }];
        broken([agent, before_the_cut.into(), cut, stored(log)].concat())
    };
    assert_eq!(verdict(&[], &[(1, 2)]), []);
    assert_eq!(verdict(&[], &[(1, 1)]), [Promise::Durable]);
    assert_eq!(verdict(&[aged(1, 5, 0)], &[(1, 5), (8, 8)]), []);
    assert_eq!(verdict(&[aged(1, 5, 0)], &[(1, 4)]), [Promise::Spooled]);
    assert_eq!(verdict(&[spawning(2)], &[(1, 2)]), []);
    assert_eq!(verdict(&[spawning(2), aged(2, 0, 0)], &[(1, 8)]), [Promise::Spooled]);
    let stopped = Entry::Stopped { life: 1, why: Stop::Unflushed };
    assert_eq!(verdict(&[stopped], &[(1, 8)]), [Promise::Spooled]);
}

#[test]
fn a_result_that_was_due_to_be_synced_has_to_arrive() {
    let verdict = |results| {
        broken([
            Entry::Began { life: 1, job: 7, intact: true },
            Entry::Finishing { life: 1, job: 7, ok: true },
            aged(1, 0, results),
            Entry::PowerCut { agent: AGENT.into() },
            Entry::Ended(command("interrupted", 1, None)),
        ])
    };
    assert_eq!(verdict(0), []);
    assert_eq!(verdict(1), [Promise::TrueState]);
}

#[test]
fn a_revert_excuses_only_the_copys_events_that_were_not_acknowledged() {
    let verdict = |of_the_copy: u64, after_the_revert: &[(u64, u64)]| {
        let copied = Span { life: 2, ..span((1, of_the_copy)) };
        let agent = vec![
            Entry::Forking { life: 1, copy: 2 },
            Entry::Emitting { life: 2, through: 5 },
            Entry::Emitted { life: 2, through: 5 },
            Entry::Acknowledged { life: 2, through: 3 },
            Entry::Reverted { life: 1, copy: 2 },
            Entry::Emitting { life: 1, through: 4 },
            Entry::Acknowledged { life: 1, through: 4 },
            Entry::Read(copied.clone()),
            Entry::Stored(copied),
        ];
        broken([agent, stored(after_the_revert)].concat())
    };
    assert_eq!(verdict(3, &[(1, 4)]), []);
    assert_eq!(verdict(2, &[(1, 4)]), [Promise::Durable]);
    assert_eq!(verdict(3, &[(4, 4)]), [Promise::Durable]);
}

#[test]
fn a_revert_excuses_only_what_was_in_flight() {
    let verdict = |acknowledged, spans: &[(u64, u64)]| {
        let agent = vec![
            Entry::Emitting { life: 1, through: 4 },
            Entry::Acknowledged { life: 1, through: 2 },
            Entry::Forking { life: 1, copy: 2 },
            Entry::Emitting { life: 2, through: 2 },
            Entry::Reverted { life: 1, copy: 2 },
            Entry::Emitting { life: 1, through: 8 },
            Entry::Emitted { life: 1, through: 8 },
            Entry::Acknowledged { life: 1, through: acknowledged },
        ];
        broken([agent, stored(spans)].concat())
    };
    assert_eq!(verdict(8, &[(1, 4), (3, 8)]), []);
    assert_eq!(verdict(8, &[(1, 4), (2, 8)]), [Promise::Once]);
    assert_eq!(verdict(8, &[(1, 5), (5, 8)]), [Promise::Once]);
    assert_eq!(verdict(2, &[(1, 4), (7, 8)]), []);
    assert_eq!(verdict(2, &[(1, 4), (8, 8)]), [Promise::Spooled]);
    assert_eq!(verdict(5, &[(1, 5), (7, 8)]), [Promise::Spooled]);
}

#[test]
fn a_command_runs_again_after_a_revert_only_if_the_hub_had_not_heard_of_its_start() {
    let verdict = |started| {
        broken([
            Entry::Forking { life: 1, copy: 2 },
            sending(Limits::default()),
            Entry::Began { life: 2, job: 7, intact: true },
            Entry::Seen(Command { started, ..command("sent", 1, None) }),
            Entry::Reverted { life: 1, copy: 2 },
            Entry::Began { life: 1, job: 7, intact: true },
            Entry::Finishing { life: 1, job: 7, ok: true },
            Entry::Ended(command("succeeded", 1, Some(1))),
        ])
    };
    assert_eq!(verdict(false), []);
    assert_eq!(verdict(true), [Promise::RunsOnce, Promise::TrueState]);
}

#[test]
fn a_command_that_began_ends_as_unstarted_only_if_a_revert_came_before_the_hub_heard() {
    for state in ["expired", "cancelled"] {
        let verdict = |life, started| {
            broken([
                Entry::Forking { life: 1, copy: 2 },
                sending(Limits::default()),
                Entry::Began { life, job: 7, intact: true },
                Entry::Seen(Command { started, ..command("sent", 1, None) }),
                Entry::Reverted { life: 1, copy: 2 },
                Entry::Ended(command(state, 1, None)),
            ])
        };
        assert_eq!(verdict(2, false), []);
        assert_eq!(verdict(2, true), [Promise::TrueState]);
        assert_eq!(verdict(1, false), [Promise::TrueState]);
    }
}

#[test]
fn a_start_that_the_hub_heard_of_counts_even_if_the_command_was_sent_before_the_snapshot() {
    for state in ["expired", "cancelled"] {
        let verdict = |started| {
            broken([
                sending(Limits::default()),
                Entry::Forking { life: 1, copy: 2 },
                Entry::Began { life: 2, job: 7, intact: true },
                Entry::Seen(Command { started, ..command("sent", 1, None) }),
                Entry::Reverted { life: 1, copy: 2 },
                Entry::Ended(command(state, 1, None)),
            ])
        };
        assert_eq!(verdict(false), []);
        assert_eq!(verdict(true), [Promise::TrueState]);
    }
}

#[test]
fn a_command_that_never_ran_needs_a_cause_that_fits_its_state() {
    let verdict = |state, cause: &Entry| {
        broken([sending(Limits::default()), cause.clone(), Entry::Ended(command(state, 1, None))])
    };
    let released = Entry::Spawning { life: 2, agent: AGENT.into(), slot: 0, released: true };
    let causes = [
        (Entry::Online { life: 1 }, &[][..]),
        (sending(Limits { short_ttl: true, short_timeout: false }), &["expired"]),
        (sending(Limits { short_ttl: false, short_timeout: true }), &["interrupted"]),
        (Entry::Cancelling { job: 7 }, &["cancelled"]),
        (Entry::Revoking { agent: AGENT.into() }, &["cancelled", "interrupted"]),
        (spawning(2), &["interrupted"]),
        (released, &["failed", "interrupted"]),
    ];
    for (cause, excused) in causes {
        for state in ["failed", "expired", "cancelled", "interrupted"] {
            let expected = (!excused.contains(&state)).then_some(Promise::Runs);
            assert_eq!(verdict(state, &cause), expected.as_slice(), "{state} after {cause:?}");
        }
    }
}

#[test]
fn only_a_process_that_was_lost_while_a_command_was_open_excuses_its_not_running() {
    let interrupted = command("interrupted", 1, None);
    let verdict = |entries: &[&Entry]| {
        broken(entries.iter().copied().cloned().chain([Entry::Ended(interrupted.clone())]))
    };
    let (sent, seen) = (&sending(Limits::default()), &Entry::Seen(interrupted.clone()));
    let (next, next_online) = (&spawning(2), &Entry::Online { life: 2 });
    assert_eq!(verdict(&[next, sent, next_online]), []);
    assert_eq!(verdict(&[next, next_online, sent]), [Promise::Runs]);
    assert_eq!(verdict(&[sent, seen, next]), [Promise::Runs]);

    let (online, offline) = (&Entry::Online { life: 1 }, &Entry::Offline { life: 1 });
    let (calm, stopped) =
        (&Entry::Calm { slot: 0 }, &Entry::Stopped { life: 1, why: Stop::Flushed });
    assert_eq!(verdict(&[online, calm, sent, stopped, next]), [Promise::Runs]);
    assert_eq!(verdict(&[online, calm, sent, offline, stopped, next]), []);
    assert_eq!(verdict(&[online, calm, sent, next]), []);
}
