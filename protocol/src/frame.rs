//! The signed envelope: `kind (1) | nonce (8, big-endian) | body | tag (32)`.

use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize};
use sha2::Sha256;

use crate::{Violation, keys::Key, kinds::Kind};

const HEADER_LEN: usize = 9;
const TAG_LEN: usize = 32;

/// The bytes that a frame has beside its body.
pub const FRAME_OVERHEAD: usize = HEADER_LEN + TAG_LEN;

/// Known bodies nest three deep; the rest is room for keys that a later version adds.
pub(crate) const MAX_BODY_DEPTH: usize = 32;

/// One direction of a connection: its key and the nonce that comes next.
pub(crate) struct Direction {
    mac: Hmac<Sha256>,
    nonce: u64,
}

impl Direction {
    pub(crate) fn new(key: &Key, nonce: u64) -> Self {
        let mac = Hmac::new_from_slice(&**key).expect("HMAC takes a key of any length");
        Self { mac, nonce }
    }

    pub(crate) fn seal(&mut self, kind: u8, body: &impl Serialize) -> Vec<u8> {
        self.seal_with(kind, |frame| {
            rmp_serde::encode::write_named(frame, body)
                .expect("bodies are plain data, and writing to a Vec cannot fail");
        })
    }

    pub(crate) fn seal_with(&mut self, kind: u8, write_body: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
        let mut frame = Vec::with_capacity(128);
        frame.push(kind);
        frame.extend_from_slice(&self.nonce.to_be_bytes());
        write_body(&mut frame);
        let tag = self.mac.clone().chain_update(&frame).finalize().into_bytes();
        frame.reserve_exact(TAG_LEN);
        frame.extend_from_slice(&tag);
        self.nonce += 1;
        frame
    }

    /// Checks the tag, then the nonce. There is no other way to a frame's kind and body.
    pub(crate) fn open<'a>(&mut self, frame: &'a [u8]) -> Result<Verified<'a>, Violation> {
        let short = || Violation::Malformed("shorter than 41 bytes");
        let (signed, tag) = frame.split_last_chunk::<TAG_LEN>().ok_or_else(short)?;
        let ([kind, nonce @ ..], body) =
            signed.split_first_chunk::<HEADER_LEN>().ok_or_else(short)?;
        let mac = self.mac.clone().chain_update(signed);
        mac.verify_slice(tag).map_err(|_| Violation::BadSignature)?;
        if u64::from_be_bytes(*nonce) != self.nonce {
            return Err(Violation::BadNonce);
        }
        self.nonce += 1;
        Ok(Verified { kind: *kind, body })
    }
}

/// A frame whose tag and nonce were right.
pub(crate) struct Verified<'a> {
    pub(crate) kind: u8,
    body: &'a [u8],
}

impl<'a> Verified<'a> {
    pub(crate) fn body<T: Deserialize<'a>>(&self) -> Result<T, Violation> {
        let kind = Kind::of(self.kind).ok_or(Violation::Malformed("an unknown kind"))?;
        // rmp-serde would also read a struct from an array.
        if !matches!(self.body.first(), Some(0x80..=0x8f | 0xde | 0xdf)) {
            return Err(Violation::Malformed(kind.not_a_map));
        }
        let decoder = || {
            let mut decoder = rmp_serde::Deserializer::from_read_ref(self.body);
            decoder.set_max_depth(MAX_BODY_DEPTH);
            decoder
        };
        T::deserialize(&mut decoder())
            .map_err(|_| Violation::Malformed(kind.blame::<T>(&mut decoder())))
    }
}
