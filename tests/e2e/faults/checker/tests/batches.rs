//! Histories in which a rollout or a pool's job goes wrong.

use super::{AGENT, Promise, broken, check, command};
use crate::faults::history::{Batch, Command, Entry, Life, Limits, Rules, Steer};

const BATCH: &str = "bat_1";

fn launching(rules: Option<Rules>) -> Entry {
    Entry::Launching { launch: 7, limits: Limits::default(), rules }
}

fn steering(steer: Steer) -> Entry {
    Entry::Steering { batch: BATCH.into(), steer }
}

fn batch(state: &str, counts: &[(&str, u64)]) -> Batch {
    Batch {
        id: BATCH.into(),
        launch: 7,
        retry_of: None,
        state: state.into(),
        total: counts.iter().map(|(_, count)| count).sum(),
        counts: counts.iter().map(|(state, count)| (state.to_string(), *count)).collect(),
        stopped_at: (state != "running").then_some(10),
        has_ended: ["finished", "cancelled"].contains(&state),
    }
}

fn seen(state: &str, counts: &[(&str, u64)]) -> Entry {
    Entry::SeenBatch(batch(state, counts))
}

fn member(job: u64, state: &str, attempts: u32, answered_by: Option<Life>) -> Command {
    let (id, answer) = (format!("cmd_{job}"), answered_by.map(|life| (life, job)));
    Command { id, job, batch: Some(BATCH.into()), answer, ..command(state, attempts, None) }
}

fn members(command: Command) -> Entry {
    Entry::Members { batch: BATCH.into(), commands: vec![command] }
}

fn began(life: Life, job: u64) -> Entry {
    Entry::Began { life, job, intact: true }
}

fn finishing(life: Life, job: u64) -> Entry {
    Entry::Finishing { life, job, ok: true }
}

/// The promises that a rollout has broken, in a run that is not over yet.
fn so_far(rules: Rules, entries: &[Entry]) -> Vec<Promise> {
    check(&[&[launching(Some(rules))], entries].concat()).0.into_keys().collect()
}

#[test]
fn more_sent_than_the_window_or_the_canary_allows_is_named() {
    let rules = Rules { canary: Some(1), at_once: Some(2), max_failures: None };
    let verdict = |sent, succeeded| {
        so_far(
            rules,
            &[seen("running", &[("sent", sent), ("succeeded", succeeded), ("queued", 3)])],
        )
    };
    assert_eq!(verdict(1, 0), []);
    assert_eq!(verdict(2, 0), [Promise::Window]);
    assert_eq!(verdict(2, 1), []);
    assert_eq!(verdict(3, 1), [Promise::Window]);
}

#[test]
fn handlers_overlap_beyond_the_window_only_after_an_interruption_or_a_snapshot() {
    let verdict = |middle: &[Entry]| {
        let rules = Rules { at_once: Some(1), ..Rules::default() };
        let end = [
            Entry::Ended(member(1, "succeeded", 1, Some(1))),
            Entry::Ended(member(2, "succeeded", 1, Some(1))),
            Entry::BatchEnded(batch("finished", &[("succeeded", 2)])),
        ];
        broken([&[launching(Some(rules)), began(1, 1)], middle, &end].concat())
    };
    let overlap = [began(1, 2), finishing(1, 1), finishing(1, 2)];
    assert_eq!(verdict(&[finishing(1, 1), began(1, 2), finishing(1, 2)]), []);
    assert_eq!(verdict(&overlap), [Promise::Window]);
    for excuse in [members(member(1, "interrupted", 1, None)), Entry::Forking { life: 1, copy: 2 }]
    {
        assert_eq!(verdict(&[&[excuse], &overlap[..]].concat()), []);
    }
}

#[test]
fn a_command_that_is_sent_while_its_batch_is_stopped_is_named() {
    let verdict = |entries: &[&Entry]| {
        so_far(Rules::default(), &Vec::from_iter(entries.iter().copied().cloned()))
    };
    let held = &members(member(1, "held", 0, None));
    let sent_at = |at| members(Command { sent_at: Some(at), ..member(1, "sent", 1, None) });
    let (running, resume) = (&seen("running", &[("sent", 1)]), &steering(Steer::Resume));
    for state in ["paused", "halted", "cancelled"] {
        let stopped = &seen(state, &[("held", 1)]);
        assert_eq!(verdict(&[held, stopped, &sent_at(10), stopped]), []);
        assert_eq!(verdict(&[stopped, held, resume, &sent_at(11), running]), []);
        assert_eq!(verdict(&[stopped, held, &sent_at(10)]), [Promise::Stopped]);
        assert_eq!(verdict(&[stopped, &sent_at(11), stopped]), [Promise::Stopped]);
        assert_eq!(verdict(&[&Entry::ClockJumping, stopped, &sent_at(11), stopped]), []);
        assert_eq!(verdict(&[stopped, running]), [Promise::Stopped]);
    }
}

#[test]
fn a_rollout_that_goes_on_over_its_budget_is_named() {
    let rules = Rules { canary: None, at_once: Some(2), max_failures: Some(1) };
    let with = |state, failed| batch(state, &[("failed", failed), ("interrupted", 1)]);
    let sample = |state, failed| Entry::SeenBatch(with(state, failed));
    assert_eq!(so_far(rules, &[sample("finished", 0)]), []);
    assert_eq!(so_far(rules, &[sample("running", 1), sample("halted", 3)]), []);
    assert_eq!(so_far(rules, &[sample("finished", 1)]), [Promise::Budget]);
    assert_eq!(so_far(rules, &[sample("halted", 4)]), [Promise::Budget]);
    assert_eq!(so_far(Rules::default(), &[sample("finished", 5)]), []);
    let canary = Rules { canary: Some(1), ..rules };
    assert_eq!(so_far(canary, &[sample("finished", 0)]), [Promise::Budget]);

    let afresh = |failed| {
        let (asked, resumed) = (steering(Steer::Resume), Entry::Resumed(with("running", 1)));
        so_far(rules, &[sample("halted", 1), asked, resumed, sample("finished", failed)])
    };
    assert_eq!(afresh(2), []);
    assert_eq!(afresh(3), [Promise::Budget]);
}

#[test]
fn a_batch_ends_once_and_with_the_counts_of_its_commands() {
    let verdict = |batches: &[Batch]| {
        let run = [
            launching(Some(Rules::default())),
            began(1, 1),
            finishing(1, 1),
            Entry::Ended(member(1, "succeeded", 1, Some(1))),
        ];
        broken(run.into_iter().chain(batches.iter().cloned().map(Entry::BatchEnded)))
    };
    let right = || batch("finished", &[("succeeded", 1)]);
    assert_eq!(verdict(&[right()]), []);
    assert_eq!(verdict(&[batch("finished", &[("failed", 1)])]), [Promise::Counts]);
    assert_eq!(verdict(&[Batch { total: 2, ..right() }]), [Promise::Counts]);
    assert_eq!(verdict(&[batch("running", &[("succeeded", 1)])]), [Promise::BatchEnds]);
    assert_eq!(verdict(&[]), [Promise::BatchEnds]);
    let second = Batch { id: "bat_2".into(), ..batch("finished", &[]) };
    assert_eq!(verdict(&[right(), second]), [Promise::RunsOnce]);
}

#[test]
fn a_pools_job_runs_on_a_second_agent_only_with_retries() {
    let verdict = |retry| {
        broken([
            Entry::Spawning { life: 2, agent: format!("{AGENT}0"), slot: 1, released: false },
            launching(None),
            began(2, 7),
            began(1, 7),
            finishing(1, 7),
            Entry::Ended(Command { retry, ..member(7, "succeeded", 2, Some(1)) }),
            Entry::BatchEnded(batch("finished", &[("succeeded", 1)])),
        ])
    };
    assert_eq!(verdict(true), []);
    assert_eq!(verdict(false), [Promise::RunsOnce]);
}

#[test]
fn a_pools_job_that_no_agent_took_needs_a_cause() {
    let verdict = |before: &[Entry], state| {
        broken([before, &[Entry::BatchEnded(batch("finished", &[(state, 1)]))]].concat())
    };
    let limits = Limits { short_ttl: true, short_timeout: false };
    assert_eq!(verdict(&[Entry::Launching { launch: 7, limits, rules: None }], "expired"), []);
    assert_eq!(verdict(&[launching(None), steering(Steer::Cancel)], "cancelled"), []);
    for state in ["expired", "cancelled", "succeeded"] {
        assert_eq!(verdict(&[launching(None)], state), [Promise::Runs]);
    }
}

#[test]
fn a_revocation_does_not_excuse_a_pools_job_that_was_never_sent() {
    let verdict = |cause| {
        let ended = Entry::BatchEnded(batch("finished", &[("cancelled", 1)]));
        broken([launching(None), cause, Entry::Ended(member(7, "cancelled", 0, None)), ended])
    };
    assert_eq!(verdict(steering(Steer::Cancel)), []);
    assert_eq!(verdict(Entry::Revoking { agent: AGENT.into() }), [Promise::Runs]);
}
