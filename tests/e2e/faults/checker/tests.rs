//! A checker that could not fail would prove nothing. Each history here breaks one promise.

use super::{Promise, check};
use crate::faults::history::{Command, Entry, Span, Stop, View};

const AGENT: &str = "agt_1";

/// The promises that are broken when `entries` follow the start of processes 1 and 2.
fn broken(entries: impl IntoIterator<Item = Entry>) -> Vec<Promise> {
    let start = [1, 2].map(|life| Entry::Spawning { life, agent: AGENT.into(), slot: 0 });
    let history: Vec<_> = start.into_iter().chain(entries).chain([Entry::Settled]).collect();
    check(&history).0.into_keys().collect()
}

fn span((first, last): (u64, u64)) -> Span {
    Span { agent: AGENT.into(), life: 1, first, last, intact: true }
}

fn command(state: &str, attempts: u32, answered_by: Option<u32>) -> Command {
    let (id, agent, answer) = ("cmd_1".into(), AGENT.into(), answered_by.map(|life| (life, 7)));
    Command { id, job: 7, agent, retry: false, state: state.into(), attempts, answer }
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
fn a_second_run_is_named_unless_it_is_a_retry_in_another_process() {
    let verdict = |retry, lives: [u32; 2]| {
        let ended = Entry::Ended(Command { retry, ..command("interrupted", 2, None) });
        let runs = lives.map(|life| Entry::Began { life, job: 7, intact: true });
        broken(runs.into_iter().chain([ended]))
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
