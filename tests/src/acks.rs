//! Finds the hub's `ack` frames among the bytes that a [`Proxy`](crate::Proxy) passes.

/// Whether a chunk of replies starts with a short binary WebSocket message whose frame is of kind 8.
pub fn is_ack(chunk: &[u8]) -> bool {
    matches!(chunk, [0x82, ..126, 8, ..])
}

/// A change for [`Proxy::tamper`](crate::Proxy::tamper) that drops the next `ack`.
pub fn lose_ack(chunk: &mut Vec<u8>) -> bool {
    let found = is_ack(chunk);
    if found {
        chunk.clear();
    }
    found
}
