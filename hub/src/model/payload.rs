//! Event data, command arguments and results: one MessagePack value each, shown as JSON.

use std::fmt;

use base64::{Engine, prelude::BASE64_STANDARD};
use rmp::Marker;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::value::RawValue;

use crate::base::{Error, Result};

/// Below the 128 levels that common JSON parsers take, with room for the answer around it.
pub(crate) const MAX_DEPTH: usize = 100;

/// One MessagePack value, exactly as its sender wrote it.
#[derive(Clone, PartialEq, Eq)]
pub struct Payload(pub(crate) Vec<u8>);

impl Payload {
    pub(crate) fn encode(value: &(impl Serialize + ?Sized)) -> Result<Self> {
        let bytes = rmp_serde::to_vec_named(value);
        bytes.map(Self).map_err(|error| Error::invalid(format!("It cannot be encoded: {error}.")))
    }

    /// For tests/fuzz.
    #[cfg(fuzzing)]
    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self(bytes.into())
    }

    /// The value as a `T`.
    pub fn decode<T: DeserializeOwned>(&self) -> Result<T> {
        let mut decoder = rmp_serde::Deserializer::from_read_ref(&self.0);
        decoder.set_max_depth(MAX_DEPTH + 1);
        T::deserialize(&mut decoder)
            .map_err(|error| Error::invalid(format!("The value has another shape: {error}.")))
    }

    /// The MessagePack bytes.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The value as JSON text, or `None` if JSON cannot hold it: bytes, keys that are not strings,
    /// NaN, more than 100 levels of nesting, or not one whole MessagePack value.
    pub fn to_json(&self) -> Option<String> {
        let mut transcoder = Transcoder { input: &self.0, json: Vec::with_capacity(self.0.len()) };
        transcoder.value(0)?;
        String::from_utf8(transcoder.json).ok().filter(|_| transcoder.input.is_empty())
    }
}

impl fmt::Debug for Payload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.to_json() {
            Some(json) => f.write_str(&json),
            None => write!(f, "<{} bytes>", self.0.len()),
        }
    }
}

/// serde would turn bytes into arrays and numeric keys into strings, and so show what was not sent.
struct Transcoder<'a> {
    input: &'a [u8],
    json: Vec<u8>,
}

impl Transcoder<'_> {
    fn value(&mut self, depth: usize) -> Option<()> {
        use Marker::*;
        use rmp::decode::*;
        let input = &mut self.input;
        match Marker::from_u8(*input.first()?) {
            Null => read_nil(input).ok().and_then(|null| self.write(null)),
            True | False => read_bool(input).ok().and_then(|flag| self.write(flag)),
            FixPos(_) | FixNeg(_) | U8 | U16 | U32 | U64 | I8 | I16 | I32 | I64 => {
                read_int::<i128, _>(input).ok().and_then(|number| self.write(number))
            }
            F32 => read_f32(input).ok().filter(|x| x.is_finite()).and_then(|x| self.write(x)),
            F64 => read_f64(input).ok().filter(|x| x.is_finite()).and_then(|x| self.write(x)),
            FixStr(_) | Str8 | Str16 | Str32 => self.string(),
            FixArray(_) | Array16 | Array32 if depth < MAX_DEPTH => {
                let length = read_array_len(input).ok()?;
                self.list(*b"[]", length, |this| this.value(depth + 1))
            }
            FixMap(_) | Map16 | Map32 if depth < MAX_DEPTH => {
                let length = read_map_len(input).ok()?;
                self.list(*b"{}", length, |this| {
                    this.string()?;
                    this.json.push(b':');
                    this.value(depth + 1)
                })
            }
            _ => None,
        }
    }

    fn string(&mut self) -> Option<()> {
        let length = rmp::decode::read_str_len(&mut self.input).ok()?;
        let text = self.input.split_off(..length as usize)?;
        self.write(str::from_utf8(text).ok()?)
    }

    fn list(
        &mut self,
        [open, close]: [u8; 2],
        length: u32,
        item: impl Fn(&mut Self) -> Option<()>,
    ) -> Option<()> {
        self.json.push(open);
        for index in 0..length {
            if index > 0 {
                self.json.push(b',');
            }
            item(self)?;
        }
        self.json.push(close);
        Some(())
    }

    fn write(&mut self, value: impl Serialize) -> Option<()> {
        serde_json::to_writer(&mut self.json, &value).ok()
    }
}

/// The value as JSON, or else its bytes in base64.
pub(crate) fn shown(payload: Option<&Payload>) -> (Option<Box<RawValue>>, Option<String>) {
    let json = payload.and_then(Payload::to_json).and_then(|json| RawValue::from_string(json).ok());
    let base64 = payload.filter(|_| json.is_none()).map(|it| BASE64_STANDARD.encode(it.as_bytes()));
    (json, base64)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn json_survives_the_round_trip() {
        let value = json!({"a": [1, -2, u64::MAX, i64::MIN, 0.1, null, true], "\"\n": {"é": ""}});
        let json = Payload::encode(&value).unwrap().to_json().unwrap();
        assert_eq!(serde_json::from_str::<Value>(&json).unwrap(), value);
    }

    #[test]
    fn what_json_cannot_hold_is_not_shown_as_json() {
        let deep = [vec![0x91; MAX_DEPTH + 1], vec![0xc0]].concat();
        let cases: [&[u8]; 9] = [
            b"",
            b"\xc4\x01a",
            b"\x81\x01\x02",
            b"\xca\x7f\xc0\x00\x00",
            b"\xa1\xff",
            b"\x01\x02",
            b"\xdd\xff\xff\xff\xff",
            b"\xdb\xff\xff\xff\xff",
            &deep,
        ];
        for bytes in cases {
            assert_eq!(Payload(bytes.to_vec()).to_json(), None, "{bytes:x?}");
        }
    }
}
