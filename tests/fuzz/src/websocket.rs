//! The hub finds the ends of WebSocket messages in the same places, however the bytes arrive.

use lanyard_hub::fuzzing::message_ends;

const LIMIT: u64 = 300;

pub fn check(input: &[u8]) {
    let Some((step, bytes)) = input.split_first() else { return };
    let at_once = message_ends(bytes, bytes.len(), LIMIT);
    assert_eq!(message_ends(bytes, usize::from(*step) + 1, LIMIT), at_once);
}
