//! The kinds of frame, and what to say of one that is malformed. No such sentence quotes the frame,
//! so each is safe to log and to show.

use serde::Deserialize;
use serde_path_to_error::Segment;

pub(crate) struct Kind {
    pub(crate) number: u8,
    pub(crate) misplaced: &'static str,
    pub(crate) not_a_map: &'static str,
    unreadable: &'static str,
    /// Each key, with what to say if it is missing or holds something else.
    keys: &'static [(&'static str, &'static str)],
}

macro_rules! kinds {
    ($($constant:ident = $number:literal $name:literal { $($key:ident: $type:literal),* })*) => {
        $(pub(crate) const $constant: u8 = $number;)*
        const KINDS: &[Kind] = &[$(Kind {
            number: $number,
            misplaced: concat!("`", $name, "` has no place here"),
            not_a_map: concat!("the body of `", $name, "` is not a map"),
            unreadable: concat!("the body of `", $name, "` is cut short, too deep or not MessagePack"),
            keys: &[$((
                stringify!($key),
                concat!("`", $name, "` needs `", stringify!($key), "` once, as ", $type),
            )),*],
        }),*];
    };
}

kinds! {
    CHALLENGE = 1 "challenge" { random: "bin 32" }
    HELLO = 2 "hello" {
        random: "bin 32", instance: "bin 16", info: "a map of str to str", send_only: "a bool",
        additions: "an array of str", slots: "a uint", commands: "an array of str", dial: "a uint",
        stream: "bin 16", catalog: "bin 32"
    }
    WELCOME = 3 "welcome" {
        agent: "a str", heartbeat_ms: "a uint", max_frame_bytes: "a uint",
        additions: "an array of str", through: "a uint", check: "a uint", send_catalog: "a bool"
    }
    PING = 4 "ping" {}
    PONG = 5 "pong" {}
    BYE = 6 "bye" { code: "a uint", reason: "a str", retry_ms: "a uint" }
    EVENTS = 7 "events" {
        stream: "bin 16", first: "a uint", items: "an array of [name, time_ms, data]"
    }
    ACK = 8 "ack" { stream: "bin 16", through: "a uint" }
    COMMAND = 9 "command" { id: "a str", name: "a str", args: "bin", timeout_ms: "a uint" }
    RESULT = 10 "result" {
        id: "a str", ok: "a bool", data: "bin", error: "a str", cancelled: "a bool",
        stopped: "a bool", output: "a uint"
    }
    RESULT_ACK = 11 "result_ack" { id: "a str" }
    REFUSED = 12 "refused" {
        stream: "bin 16", first: "a uint", last: "a uint", code: "a str", reason: "a str"
    }
    CANCEL = 13 "cancel" { id: "a str" }
    ROTATE = 14 "rotate" { salt: "bin 32" }
    ROTATE_DECLINED = 15 "rotate_declined" { reason: "a str" }
    SLOTS = 16 "slots" { slots: "a uint" }
    STARTED = 17 "started" { id: "a str" }
    NOT_STARTED = 18 "not_started" { id: "a str" }
    DRAIN = 19 "drain" {}
    OUTPUT = 20 "output" { id: "a str", at: "a uint", data: "bin", stderr: "a bool" }
    OUTPUT_ACK = 21 "output_ack" { id: "a str", through: "a uint" }
    PROGRESS = 22 "progress" { id: "a str", done: "a uint", total: "a uint", message: "a str" }
    CATALOG = 23 "catalog" { commands: "bin" }
}

const EVENT_PARTS: [&str; 3] = [
    "`events` needs each item's `name` as a str",
    "`events` needs each item's `time_ms` as a uint",
    "`events` needs each item's `data` as bin",
];

impl Kind {
    /// `None` is a kind from a later version.
    pub(crate) fn of(number: u8) -> Option<&'static Self> {
        KINDS.iter().find(|kind| kind.number == number)
    }

    /// Reads a body that has failed to be a `T` once more, to find the key at fault.
    pub(crate) fn blame<'a, T: Deserialize<'a>>(
        &self,
        body: impl serde::Deserializer<'a>,
    ) -> &'static str {
        let Err(error) = serde_path_to_error::deserialize::<_, T>(body) else {
            return self.unreadable;
        };
        let (path, text) = (Vec::from_iter(error.path()), error.inner().to_string());
        let key = match path[..] {
            [Segment::Map { key }, _, Segment::Seq { index }, ..] if key == "items" => {
                return EVENT_PARTS.get(*index).unwrap_or(&self.unreadable);
            }
            [Segment::Map { key }, ..] => Some(&**key),
            // serde says "missing field `id`" or "duplicate field `id`".
            _ => text.split('`').nth(1),
        };
        let known = self.keys.iter().find(|(known, _)| Some(*known) == key);
        known.map_or(self.unreadable, |(_, complaint)| complaint)
    }
}
