//! A frame is valid only as it was signed: once, in order, in one direction of one connection.

use super::*;

fn with_each_bit_changed(frame: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    (0..frame.len() * 8).map(|bit| {
        let mut changed = frame.to_vec();
        changed[bit / 8] ^= 1 << (bit % 8);
        changed
    })
}

/// The receiver, and some frames that are on their way to it.
fn in_flight(parties: &Parties, from_hub: bool, rng: &mut Rng) -> (Session, Vec<Vec<u8>>) {
    let (mut sender, receiver) = parties.welcomed().ends(from_hub);
    let messages = messages(from_hub);
    let count = rng.usize(2..12);
    let frames = (0..count).map(|_| sender.send(rng.choice(&messages).unwrap(), parties.now));
    (receiver, frames.collect())
}

#[test]
fn any_changed_bit_of_the_handshake_is_refused() {
    for_seeds(2, |rng| {
        let parties = Parties::new(rng);
        for changed in with_each_bit_changed(&parties.hub().1) {
            let answer = parties.agent().answer(&changed, parties.now);
            assert_eq!(answer.err(), Some(Violation::BadSignature));
        }
        for changed in with_each_bit_changed(&parties.hello()) {
            let accepted = parties.hub().0.accept(&changed, parties.now);
            assert_eq!(accepted.err(), Some(Violation::BadSignature));
        }
    });
}

#[test]
fn any_changed_bit_or_length_of_a_later_frame_is_refused() {
    for_seeds(4, |rng| {
        let parties = Parties::new(rng);
        for from_hub in [true, false] {
            let ((mut sender, mut receiver), now) =
                (parties.welcomed().ends(from_hub), parties.now);
            for message in messages(from_hub) {
                let frame = sender.send(&message, now);
                let longer = [frame.as_slice(), &[rng.u8(..)]].concat();
                for changed in with_each_bit_changed(&frame).chain([longer]) {
                    assert_eq!(receiver.receive(&changed, now), Err(Violation::BadSignature));
                }
                for length in 0..frame.len() {
                    let code = receiver.receive(&frame[..length], now).unwrap_err().close_code();
                    let short = length < FRAME_OVERHEAD;
                    assert_eq!(code.0, if short { 4000 } else { 4001 });
                }
                assert_eq!(receiver.receive(&frame, now), Ok(Some(message)));
            }
        }
    });
}

#[test]
fn replayed_frame_is_refused() {
    for_seeds(200, |rng| {
        let parties = Parties::new(rng);
        let (mut receiver, frames) = in_flight(&parties, rng.bool(), rng);
        for (index, frame) in frames.iter().enumerate() {
            receiver.receive(frame, parties.now).unwrap();
            let again = &frames[rng.usize(..=index)];
            assert_eq!(receiver.receive(again, parties.now), Err(Violation::BadNonce));
        }
    });
}

#[test]
fn reordering_is_refused_at_the_first_frame_out_of_place() {
    for_seeds(200, |rng| {
        let parties = Parties::new(rng);
        let (mut receiver, frames) = in_flight(&parties, rng.bool(), rng);
        let mut shuffled = frames.clone();
        while shuffled == frames {
            rng.shuffle(&mut shuffled);
        }
        let in_place = frames.iter().zip(&shuffled).take_while(|(a, b)| a == b).count();
        for frame in &shuffled[..in_place] {
            receiver.receive(frame, parties.now).unwrap();
        }
        assert_eq!(receiver.receive(&shuffled[in_place], parties.now), Err(Violation::BadNonce));
    });
}

#[test]
fn reflected_frame_is_refused() {
    for_seeds(50, |rng| {
        let parties = Parties::new(rng);
        let ((hub, challenge), now) = (parties.hub(), parties.now);
        assert_eq!(hub.accept(&challenge, now).err(), Some(Violation::BadSignature));
        let answer = parties.agent().answer(&parties.hello(), now);
        assert_eq!(answer.err(), Some(Violation::BadSignature));

        // The agent's ping evens out `welcome`, so each reflection has the nonce that is due.
        let Ends { mut hub, mut agent } = parties.welcomed();
        hub.receive(&agent.send(&Message::Ping, now), now).unwrap();
        for mut end in [hub, agent] {
            let own = end.send(&Message::Ping, now);
            assert_eq!(end.receive(&own, now), Err(Violation::BadSignature));
        }
    });
}

#[test]
fn frame_of_another_connection_is_refused() {
    for_seeds(50, |rng| {
        let parties = Parties::new(rng);
        let others = [
            Parties { hub_random: bytes(rng), ..parties.clone() },
            Parties { agent_random: bytes(rng), ..parties.clone() },
            Parties { secret: Parties::new(rng).secret, ..parties.clone() },
        ];
        for (other, from_hub) in others.iter().flat_map(|other| [(other, true), (other, false)]) {
            let (_, mut receiver) = parties.welcomed().ends(from_hub);
            let (_, frames) = in_flight(other, from_hub, rng);
            assert_eq!(receiver.receive(&frames[0], parties.now), Err(Violation::BadSignature));
        }
    });
}

#[test]
fn recorded_hello_does_not_answer_a_new_challenge() {
    for_seeds(50, |rng| {
        let recorded = Parties::new(rng);
        let (hub, _) = Parties { hub_random: bytes(rng), ..recorded.clone() }.hub();
        let accepted = hub.accept(&recorded.hello(), recorded.now);
        assert_eq!(accepted.err(), Some(Violation::BadSignature));
    });
}

#[test]
fn recorded_challenge_verifies_but_its_welcome_does_not() {
    for_seeds(50, |rng| {
        let recorded = Parties::new(rng);
        let old_welcome = recorded.introduced().hub.send(&welcome(), recorded.now);
        let agent = Parties { agent_random: bytes(rng), ..recorded.clone() }.agent();
        let (mut agent, _) = agent.answer(&recorded.hub().1, recorded.now).unwrap();
        assert_eq!(agent.receive(&old_welcome, recorded.now), Err(Violation::BadSignature));
    });
}

#[test]
fn wrong_secret_fails_the_handshake_at_either_end() {
    for_seeds(50, |rng| {
        let right = Parties::new(rng);
        let wrong = Parties { secret: Parties::new(rng).secret, ..right.clone() };
        let (hub, challenge) = right.hub();
        let answer = wrong.agent().answer(&challenge, right.now);
        assert_eq!(answer.err(), Some(Violation::BadSignature));
        assert_eq!(hub.accept(&wrong.hello(), right.now).err(), Some(Violation::BadSignature));
    });
}
