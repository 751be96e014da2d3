//! Heartbeats and time-outs, on a clock that the tests turn.

use std::time::Duration;

use super::*;

fn start() -> (Ends, impl Fn(u64) -> Instant) {
    let parties = Parties::new(&mut Rng::with_seed(0));
    (parties.welcomed(), move |ms| parties.now + Duration::from_millis(ms))
}

#[test]
fn agent_pings_once_a_heartbeat_and_gives_up_after_two_and_a_half() {
    let (Ends { mut agent, .. }, at) = start();
    for (ms, due) in [(1_000, Due::Ping), (2_000, Due::Ping), (2_500, Due::GiveUp)] {
        assert_eq!(agent.deadline(), at(ms));
        assert_eq!((agent.due(at(ms - 1)), agent.due(at(ms))), (None, Some(due)));
        agent.send(&Message::Ping, at(ms));
    }
}

#[test]
fn hub_does_not_ping_and_gives_up_after_two_and_a_half_heartbeats() {
    let (Ends { hub, .. }, at) = start();
    assert_eq!(hub.deadline(), at(2_500));
    assert_eq!((hub.due(at(2_499)), hub.due(at(2_500))), (None, Some(Due::GiveUp)));
}

#[test]
fn agent_that_only_sends_or_only_hears_still_pings() {
    let (Ends { mut agent, .. }, at) = start();
    agent.send(&Message::Pong, at(900));
    assert_eq!(agent.due(at(1_000)), Some(Due::Ping));

    let (Ends { mut agent, mut hub }, at) = start();
    agent.receive(&hub.send(&Message::Pong, at(900)), at(900)).unwrap();
    assert_eq!(agent.due(at(1_000)), Some(Due::Ping));
}

#[test]
fn forged_frame_is_no_sign_of_life() {
    let (Ends { mut hub, .. }, at) = start();
    hub.receive(&[0; 42], at(2_000)).unwrap_err();
    assert_eq!(hub.due(at(2_500)), Some(Due::GiveUp));
}

#[test]
fn idle_connection_stays_up_with_any_delay_under_half_a_heartbeat() {
    for_seeds(20, |rng| {
        let (Ends { mut hub, mut agent }, _) = start();
        for _ in 0..200 {
            let mut now = agent.deadline();
            assert_eq!(agent.due(now), Some(Due::Ping));
            let ping = agent.send(&Message::Ping, now);
            now += Duration::from_millis(rng.u64(..500));
            assert_eq!(hub.due(now), None);
            hub.receive(&ping, now).unwrap();
            let pong = hub.send(&Message::Pong, now);
            now += Duration::from_millis(rng.u64(..500));
            assert_eq!(agent.due(now), None);
            agent.receive(&pong, now).unwrap();
        }
    });
}

#[test]
fn hub_that_stops_reading_keeps_the_agent_alive_and_does_not_blame_it() {
    let (Ends { mut hub, mut agent }, at) = start();
    hub.set_reading(false, at(0));
    for ms in (1..=10).map(|beat| beat * 1_000) {
        assert_eq!((hub.deadline(), hub.due(at(ms))), (at(ms), Some(Due::Ping)));
        assert_ne!(agent.due(at(ms)), Some(Due::GiveUp));
        agent.receive(&hub.send(&Message::Ping, at(ms)), at(ms)).unwrap();
    }
    hub.set_reading(true, at(10_000));
    assert_eq!((hub.due(at(12_499)), hub.due(at(12_500))), (None, Some(Due::GiveUp)));
}

#[test]
fn heartbeat_of_zero_is_not_a_busy_loop() {
    let parties = Parties::new(&mut Rng::with_seed(0));
    let Ends { mut hub, mut agent } = parties.introduced();
    let frame = hub.send(&Message::Welcome(Welcome::new("agt_1", 0, 4096)), parties.now);
    agent.receive(&frame, parties.now).unwrap();
    assert!(agent.deadline() > parties.now);
}
