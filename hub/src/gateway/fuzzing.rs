//! For tests/fuzz.

use super::framing::Frames;

/// The places in `bytes` that lie between WebSocket messages, if they arrive `step` at a time, and
/// whether the rest was refused.
pub fn message_ends(bytes: &[u8], step: usize, limit: u64) -> (Vec<usize>, bool) {
    let (mut frames, mut ends, mut at) = (Frames::default(), Vec::new(), 0);
    frames.limit = limit;
    while at < bytes.len() {
        let Ok(used) = frames.follow(&bytes[at..bytes.len().min(at + step)]) else {
            return (ends, true);
        };
        assert!(used > 0, "it would spin");
        at += used;
        ends.extend(frames.between_messages().then_some(at));
    }
    (ends, false)
}
