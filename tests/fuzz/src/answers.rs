//! The SDK reads an HTTP answer alike however it arrives, and what it says of one is safe to show.

use lanyard_agent::fuzzing::http_answer;

pub fn check(input: &[u8]) {
    let Some((cut, bytes)) = input.split_first() else { return };
    let (first, second) = bytes.split_at(usize::from(*cut).min(bytes.len()));
    let (whole, parted) = (http_answer(bytes, b""), http_answer(first, second));
    assert_eq!(whole.as_ref().map(|it| it.0), parted.as_ref().map(|it| it.0));
    if let Some((_, _, explanation)) = whole {
        assert!(!explanation.contains(char::is_control), "{explanation:?}");
    }
}
