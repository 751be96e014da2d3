//! Values as MessagePack, in the shape that they would have in JSON, and how much fits a frame.

use lanyard_protocol::DEFAULT_MAX_FRAME_BYTES;
use serde::{Serialize, de::DeserializeOwned};

pub(crate) const NIL: &[u8] = &[0xc0];
const EMPTY_MAP: &[u8] = &[0x80];
const MAX_DEPTH: usize = 130;
/// The most that a frame of one event, or of one result with the longest id, adds to its payload.
const ENVELOPE_BYTES: usize = 256;
/// Holds until a hub has stated the size of its frames.
pub(crate) const DEFAULT_LIMIT: usize = limit(DEFAULT_MAX_FRAME_BYTES as usize);

/// The most that an event's name and data, or a result's data and error, may take.
pub(crate) const fn limit(max_frame_bytes: usize) -> usize {
    max_frame_bytes.saturating_sub(ENVELOPE_BYTES)
}

pub(crate) fn encode<T: Serialize + ?Sized>(value: &T) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::with_capacity(256);
    let mut encoder =
        rmp_serde::Serializer::new(&mut bytes).with_struct_map().with_human_readable();
    value.serialize(&mut encoder).map_err(|error| error.to_string())?;
    Ok(bytes)
}

/// `null` and `{}` both mean "no arguments", so each fits a type that takes the other.
pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    exactly(bytes).or_else(|error| match bytes {
        NIL | [] => exactly(EMPTY_MAP).or_else(|error| exactly(NIL).map_err(|_| error)),
        EMPTY_MAP => exactly(NIL).map_err(|_| error),
        _ => Err(error),
    })
}

fn exactly<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    let mut decoder = rmp_serde::Deserializer::from_read_ref(bytes).with_human_readable();
    decoder.set_max_depth(MAX_DEPTH);
    T::deserialize(&mut decoder).map_err(|error| error.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_arguments_fit_unit_and_a_struct_of_options() {
        #[derive(serde::Deserialize)]
        struct Options {
            depth: Option<u8>,
        }
        assert_eq!(decode::<Options>(NIL).unwrap().depth, None);
        assert_eq!(decode::<()>(EMPTY_MAP), Ok(()));
    }

    #[test]
    fn endless_nesting_is_an_error() {
        assert!(decode::<serde_json::Value>(&[0x91; 100_000]).is_err());
    }
}
