//! Frames as other languages' encoders write them, and what is said of one that cannot be read.

use serde::Serialize;

use super::*;

const NIL: &[u8] = b"\xc0";
/// As msgpackr writes it.
const UNDEFINED: &[u8] = b"\xd4\x00\x00";

fn pack(value: impl Serialize) -> Vec<u8> {
    rmp_serde::to_vec(&value).unwrap()
}

fn bin(bytes: &[u8]) -> Vec<u8> {
    pack(serde_bytes::Bytes::new(bytes))
}

/// Of values that are encoded already.
fn map(entries: &[(&str, &[u8])]) -> Vec<u8> {
    let pairs = entries.iter().flat_map(|(key, value)| [pack(key), value.to_vec()].concat());
    [0x80 | entries.len() as u8].into_iter().chain(pairs).collect()
}

fn events(first: &[u8], time: &[u8]) -> Vec<u8> {
    let items = [b"\x91\x93\xa1a", time, &bin(NIL)].concat();
    map(&[("stream", &bin(&[0; 16])), ("first", first), ("items", &items)])
}

fn at_hub<T>(kind: u8, body: &[u8], look: impl FnOnce(Message<'_>) -> T) -> Result<T, Violation> {
    let parties = Parties::new(&mut Rng::with_seed(0));
    let frame = parties.agents_first_frame(kind, body);
    parties.welcomed().hub.receive(&frame, parties.now).map(|message| look(message.unwrap()))
}

fn numbers(first: &[u8], time: &[u8]) -> Result<(u64, u64), Violation> {
    at_hub(7, &events(first, time), |message| match message {
        Message::Events(events) => (events.first, events.items[0].time_ms),
        other => panic!("{other:?}"),
    })
}

fn hello(more: &[(&str, &[u8])]) -> Result<Introduction, Violation> {
    let parties = Parties::new(&mut Rng::with_seed(0));
    let (random, instance) = (bin(&[2; 32]), bin(&[1; 16]));
    let body = map(&[&[("random", &random[..]), ("instance", &instance)], more].concat());
    let mut frame = [&[2][..], &[0; 8], &body].concat();
    let key = keys::hello(&parties.secret, &parties.hub_random);
    let mac = Hmac::<sha2::Sha256>::new_from_slice(&*key).unwrap().chain_update(&frame);
    frame.extend(mac.finalize().into_bytes());
    parties.hub().0.accept(&frame, parties.now).map(|(_, introduction)| introduction)
}

#[test]
fn whole_number_is_one_in_any_encoding() {
    let signed = b"\xd3\0\0\0\0\0\0\0\x07".to_vec();
    for seven in [pack(7), pack(7_f32), pack(7_f64), signed] {
        assert_eq!(numbers(&seven, &seven), Ok((7, 7)));
        assert_eq!(hello(&[("slots", &seven)]).unwrap().slots, Some(7));
    }
    assert_eq!(numbers(&pack(1), &pack(1_798_000_000_123_f64)), Ok((1, 1_798_000_000_123)));
    for wrong in [pack(1.5), pack(-1), pack(f64::NAN), pack(2_f64.powi(64)), pack("1")] {
        assert!(numbers(&wrong, &pack(1)).is_err(), "{wrong:x?}");
    }
}

#[test]
fn time_may_have_a_fraction_or_be_before_1970() {
    assert_eq!(numbers(&pack(1), &pack(12.75)), Ok((1, 12)));
    assert_eq!(numbers(&pack(1), &pack(-5)), Ok((1, 0)));
}

#[test]
fn optional_key_that_holds_nothing_is_absent() {
    for nothing in [NIL, UNDEFINED] {
        let keys = ["info", "send_only", "additions", "slots", "commands", "dial", "stream"];
        assert_eq!(hello(&keys.map(|key| (key, nothing))), Ok(Introduction::new([1; 16])));

        let optional = ["data", "error", "cancelled", "stopped"].map(|key| (key, nothing));
        let body = map(&[&[("id", &b"\xa1a"[..]), ("ok", b"\xc3")], &optional[..]].concat());
        let plain = Message::Result(CommandResult::new("a", &[], None));
        assert_eq!(at_hub(10, &body, |message| message == plain), Ok(true));
    }
}

#[test]
fn info_takes_numbers_and_booleans_as_their_text() {
    let info = map(&[("pid", &pack(12.0)), ("root", &pack(true)), ("zone", UNDEFINED)]);
    let info = hello(&[("info", &info)]).unwrap().info;
    assert_eq!(info, [("pid".into(), "12".into()), ("root".into(), "true".into())].into());
}

#[test]
fn complaint_names_the_kind_and_the_key() {
    let (id, ok) = (("id", &b"\xa1a"[..]), ("ok", &b"\xc3"[..]));
    let result = |entries: &[(&str, &[u8])]| at_hub(10, &map(entries), |_| ()).unwrap_err();
    for (violation, expected) in [
        (result(&[id]), "`result` needs `ok` once, as a bool"),
        (result(&[id, ok, id]), "`result` needs `id` once, as a str"),
        (result(&[id, ok, ("error", &pack(5))]), "`result` needs `error` once, as a str"),
        (numbers(&pack(1), &pack("now")).unwrap_err(), "`events` needs each item's `time_ms`"),
        (hello(&[("send_only", &pack("yes"))]).unwrap_err(), "`hello` needs `send_only`"),
        (at_hub(17, b"\x90", |_| ()).unwrap_err(), "the body of `started` is not a map"),
        (at_hub(8, b"\x80", |_| ()).unwrap_err(), "`ack` has no place here"),
    ] {
        assert!(violation.to_string().contains(expected), "{violation}");
    }
}

#[test]
fn addition_of_a_later_version_is_passed_over() {
    let additions = hello(&[("additions", &pack(["telepathy", "slots"]))]).unwrap().additions;
    assert_eq!(additions, Additions { slots: true, copies: false, ..Additions::default() });
}
