//! Which well-signed frames are taken, ignored and refused.

use serde_json::{Value, json};

use super::*;

#[track_caller]
fn assert_malformed<T>(outcome: Result<T, Violation>) {
    assert_eq!(outcome.err().map(|violation| violation.close_code()), Some(CloseCode::MALFORMED));
}

/// What a welcomed hub makes of an agent's first frame, whatever its bytes.
fn at_hub(parties: &Parties, kind: u8, body: &[u8]) -> Result<bool, Violation> {
    let frame = parties.agents_first_frame(kind, body);
    parties.welcomed().hub.receive(&frame, parties.now).map(|message| message.is_some())
}

fn parties() -> Parties {
    Parties::new(&mut Rng::with_seed(0))
}

#[test]
fn unknown_kind_is_ignored_after_welcome_and_uses_up_its_nonce() {
    let parties = parties();
    let (mut ends, (_, mut signer)) = (parties.welcomed(), parties.signers(1));
    for kind in (24..=255).chain([0]) {
        assert_eq!(ends.hub.receive(&signer.seal(kind, &"anything"), parties.now), Ok(None));
    }
    assert_eq!(ends.hub.receive(&signer.seal(4, &json!({})), parties.now), Ok(Some(Message::Ping)));
}

#[test]
fn unknown_keys_are_ignored() {
    let parties = parties();
    let frame = parties.signers(2).0.seal(11, &json!({"id": "cmd_1", "later": {"a": [1, null]}}));
    let expected = Message::ResultAck(CommandRef::new("cmd_1"));
    assert_eq!(parties.welcomed().agent.receive(&frame, parties.now), Ok(Some(expected)));
}

#[test]
fn only_welcome_or_bye_may_follow_hello() {
    let parties = parties();
    for message in messages(true) {
        let Ends { mut hub, mut agent } = parties.introduced();
        let frame = hub.send(&message, parties.now);
        match message {
            Message::Bye(_) => assert_eq!(agent.receive(&frame, parties.now), Ok(Some(message))),
            _ => assert_malformed(agent.receive(&frame, parties.now)),
        }
    }
    let unknown = parties.signers(1).0.seal(99, &json!({}));
    assert_malformed(parties.introduced().agent.receive(&unknown, parties.now));
}

#[test]
fn second_welcome_is_refused() {
    let parties = parties();
    let Ends { mut hub, mut agent } = parties.welcomed();
    assert_malformed(agent.receive(&hub.send(&welcome(), parties.now), parties.now));
}

#[test]
fn kind_that_belongs_to_the_other_end_or_to_the_handshake_is_refused() {
    let parties = parties();
    for from_hub in [true, false] {
        let allowed = messages(from_hub);
        for message in messages(!from_hub).iter().filter(|message| !allowed.contains(message)) {
            let (mut sender, mut receiver) = parties.welcomed().ends(from_hub);
            assert_malformed(receiver.receive(&sender.send(message, parties.now), parties.now));
        }
    }
    for kind in 1..=3 {
        assert_malformed(at_hub(&parties, kind, b"\x80"));
    }
}

#[test]
fn body_that_is_not_a_map_of_the_right_fields_is_refused() {
    let parties = parties();
    assert_malformed(at_hub(&parties, 4, b""));
    for body in [json!(["no room"]), json!({}), json!({"reason": 5}), json!(null)] {
        assert_malformed(at_hub(&parties, 15, &rmp_serde::to_vec(&body).unwrap()));
    }
}

#[test]
fn event_numbers_start_at_one_and_cannot_overflow() {
    let parties = parties();
    let event = Event { name: "a", time_ms: 0, data: b"\xc0" };
    for (first, valid) in [(0, false), (1, true), (u64::MAX - 2, true), (u64::MAX - 1, false)] {
        let body = rmp_serde::to_vec_named(&Events::new([0; 16], first, vec![event; 2])).unwrap();
        assert_eq!(at_hub(&parties, 7, &body).is_ok(), valid, "{first}");
    }
}

#[test]
fn claimed_lengths_and_deep_nesting_are_refused_without_being_followed() {
    let parties = parties();
    assert_malformed(at_hub(&parties, 7, b"\x81\xa5items\xdd\xff\xff\xff\xff"));
    assert_malformed(at_hub(&parties, 10, b"\x81\xa4data\xc6\xff\xff\xff\xff"));
    assert_malformed(at_hub(&parties, 4, b"\xdf\xff\xff\xff\xff"));
    let deep = [b"\x81\xa1x".as_slice(), &[0x91; 500_000], b"\xc0"].concat();
    assert_malformed(at_hub(&parties, 4, &deep));
    let shallow: Value = (0..20).fold(json!(0), |inner, _| json!({"x": inner}));
    assert_eq!(at_hub(&parties, 4, &rmp_serde::to_vec(&shallow).unwrap()), Ok(true));
}

#[test]
fn damaged_body_under_a_good_signature_is_taken_or_called_malformed() {
    for_seeds(2_000, |rng| {
        let parties = Parties::new(rng);
        let message = rng.choice(messages(false)).unwrap();
        let frame = parties.welcomed().agent.send(&message, parties.now);
        let mut body = frame[9..frame.len() - 32].to_vec();
        for _ in 0..rng.usize(1..4) {
            let index = rng.usize(..body.len());
            body[index] = rng.u8(..);
        }
        if let Err(violation) = at_hub(&parties, frame[0], &body) {
            assert_eq!(violation.close_code(), CloseCode::MALFORMED);
        }
    });
}

#[test]
fn hello_carries_send_only() {
    let parties = parties();
    let introduction = Introduction { send_only: true, ..Introduction::new([9; 16]) };
    let (hub, challenge) = parties.hub();
    let agent = AgentHandshake::new(&parties.secret, [5; 32], introduction.clone());
    let (_, hello) = agent.answer(&challenge, parties.now).unwrap();
    assert_eq!(hub.accept(&hello, parties.now).unwrap().1, introduction);
}

#[test]
fn names_are_1_to_255_bytes_without_control_characters() {
    assert!(["a", "disk.full", "größe ✓", &"x".repeat(255)].into_iter().all(is_valid_name));
    assert!(!["", "a\nb", "a\0", "\u{9b}", &"é".repeat(128)].into_iter().any(is_valid_name));
}

#[test]
fn output_offsets_cannot_overflow() {
    let parties = parties();
    for (at, valid) in
        [(0, true), (Output::MAX_END - 2, true), (Output::MAX_END - 1, false), (u64::MAX, false)]
    {
        let body = rmp_serde::to_vec_named(&Output::new("cmd_1", at, b"ab", false)).unwrap();
        assert_eq!(at_hub(&parties, 20, &body).is_ok(), valid, "{at}");
    }
}

#[test]
fn catalogue_reads_back_and_keeps_to_its_bounds() {
    let entry = CatalogEntry {
        description: Some("Adds."),
        input_schema: Some("{}"),
        ..CatalogEntry::new("add")
    };
    let read = |entries: &[CatalogEntry<'_>]| {
        Catalog::new(&Catalog::encode(entries)).entries().map(|it| it.len())
    };
    assert_eq!(Catalog::new(&Catalog::encode(&[entry])).entries(), Ok(vec![entry]));

    let long = "x".repeat(CatalogEntry::MAX_SCHEMA_BYTES + 1);
    let names: Vec<_> = (0..=Catalog::MAX_ENTRIES).map(|number| number.to_string()).collect();
    let many: Vec<_> = names.iter().map(|name| CatalogEntry::new(name)).collect();
    let heavy: Vec<_> =
        many[..9].iter().map(|it| CatalogEntry { input_schema: Some(&long[1..]), ..*it }).collect();
    assert_eq!(read(&many[1..]), Ok(Catalog::MAX_ENTRIES));
    for bad in [
        many,
        heavy,
        vec![entry, entry],
        vec![CatalogEntry::new("a\nb")],
        vec![CatalogEntry { description: Some(&long), ..entry }],
        vec![CatalogEntry { input_schema: Some(&long), ..entry }],
    ] {
        assert!(read(&bad).is_err());
    }
    let deep = [b"\x91\x82\xa4name\xa1a\xa1x".as_slice(), &[0x91; 200_000], b"\xc0"].concat();
    assert!(Catalog::new(&deep).entries().is_err());
}
